id: blindmimo_radio_source
label: Radio Source
category: '[Blind MIMO]'
flags: [python, throttle]

parameters:
- id: address
  label: Address
  dtype: string
  default: heimdall://localhost
- id: antennas
  label: Antennas
  dtype: int
  default: '5'
- id: frequency
  label: 'Frequency, Hz (None: as it is)'
  dtype: raw
  default: None
- id: gain_db
  label: 'Gain, dB (None: as it is)'
  dtype: raw
  default: None
- id: sample_rate
  label: 'Sample Rate (0: any)'
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 16384 }
- ${ not frequency or '://' not in address or 24e6 <= frequency <= 1766e6 }
- ${ gain_db is None or 0 <= gain_db <= 50 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.radio_source(
        ${address},
        ${antennas},
        frequency=${frequency},
        gain_db=${gain_db},
        sample_rate=${sample_rate},
    )
  callbacks:
  - set_frequency(${frequency})
  - set_gain_db(${gain_db})

documentation: |-
  Delivers a KrakenSDR's antennas, one snapshot an item. It has not been tried with a real radio.

  Address: heimdall://HOST for the Heimdall firmware, or kraken://HOST for the KrakenSDR Suite. \
  A port may follow, as in heimdall://HOST:5000. simulated:// is a radio that needs no hardware, \
  with 960,000 samples a second around 145.5 MHz. A recording's path plays it at its own pace, \
  again and again.

  Frequency and Gain: both can be changed while it runs. The radio then calibrates, which is a gap.

  Sample Rate: the radio's own settings fix it. If you give it, a radio with another is refused.

  Calibration frames are left out. Each stretch opens with rx_time, rx_rate and rx_freq tags, and \
  after lost samples with gap. If the server goes away, the block connects again.

file_format: 1
