id: blindmimo_transmitter
label: Frame Transmitter
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: users
  label: Users
  dtype: int
  default: '4'
- id: waveform
  label: Waveform
  dtype: string
  default: '"carrier"'
  options: ['"carrier"', '"ofdm"', '"nr"']
  option_labels: [Single carrier, OFDM, 5G NR uplink]
  hide: ${ 'part' if waveform == 'carrier' else 'none' }
- id: grants
  label: Grants
  dtype: raw
  default: None
  hide: ${ 'none' if waveform == 'nr' else 'all' }
- id: centre
  label: Centre Frequency
  dtype: real
  default: '0'
  hide: ${ 'none' if waveform == 'nr' else 'all' }
- id: fft
  label: FFT Length
  dtype: int
  default: '256'
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: prefix
  label: Prefix (samples)
  dtype: int
  default: '18'
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: '192'
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: skip
  label: Skipped Subcarriers
  dtype: int_vector
  default: ()
  hide: ${ 'all' if waveform != 'ofdm' else 'none' if skip else 'part' }
- id: symbols
  label: OFDM Symbols/Frame
  dtype: int
  default: '14'
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: subcarrier_spacing
  label: 'Subcarrier Spacing (0: rate / FFT)'
  dtype: real
  default: '0'
  hide: ${ 'all' if waveform != 'ofdm' else 'none' if subcarrier_spacing else 'part' }
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
  hide: ${ 'all' if waveform != 'carrier' else 'none' }
- id: modulation
  label: Modulation
  dtype: string
  default: '"qpsk"'
  options: ['"bpsk"', '"qpsk"', '"8psk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [BPSK, QPSK, 8-PSK, 16-QAM, 64-QAM, 256-QAM]
  hide: ${ 'all' if waveform == 'nr' else 'none' }
- id: header
  label: Header
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No: every symbol is data']
  hide: ${ 'all' if waveform == 'nr' else 'part' if header else 'none' }
- id: single
  label: Send As
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [All users, One user]
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if single else 'all' }
- id: packets
  label: Packets
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if packets else 'part' }
- id: pdus
  label: Bytes From
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Streams, 'PDUs, sent as bursts']
  hide: ${ 'none' if packets else 'all' }
- id: code
  label: Code
  dtype: string
  default: '"none"'
  options: ['"none"', '"conv"', '"ldpc"']
  option_labels: [None, 'Convolutional, rate 1/2', LDPC]
  hide: ${ 'part' if packets and waveform != 'nr' else 'all' }
- id: rate
  label: Code Rate
  dtype: string
  default: '"1/2"'
  options: ['"1/2"', '"2/3"', '"3/4"', '"5/6"']
  option_labels: [1/2, 2/3, 3/4, 5/6]
  hide: ${ 'part' if packets and code == 'ldpc' else 'all' }
- id: frames
  label: 'Frames (0: endless)'
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: asynchronous
  label: Senders' Clocks
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Shared, 'Asynchronous: each its own']
  hide: ${ 'all' if waveform != 'carrier' else 'none' if asynchronous or sps > 1 else 'part' }
- id: sps
  label: Samples/Symbol
  dtype: real
  default: '1'
  hide: ${ 'none' if sps > 1 else 'all' if waveform != 'carrier' else 'part' }
- id: symbol_rate
  label: 'Symbol Rate (0: by Samples/Symbol)'
  dtype: real
  default: '0'
  hide: ${ 'none' if symbol_rate else 'all' if waveform != 'carrier' else 'part' }
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: ${ 'none' if waveform == 'nr' or symbol_rate or subcarrier_spacing else 'all' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'part' if sps > 1 or symbol_rate else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: byte
  multiplicity: ${ users if packets and not single else 1 }
  hide: ${ not packets or pdus }
- id: pdus
  domain: message
  optional: true
  hide: ${ not (packets and pdus) }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ 1 if single else users }
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ 1 if single else users }
  optional: true

asserts:
- ${ waveform != 'nr' or bool(grants) }
- ${ 1 <= users <= 256 }
- ${ waveform != 'carrier' or users < frame_len <= 1000000 }
- ${ waveform != 'ofdm' or 1 <= prefix <= fft }
- ${ waveform != 'ofdm' or (2 <= subcarriers < fft and subcarriers % 2 == 0) }
- ${ waveform != 'ofdm' or max([0, *map(abs, skip)]) <= subcarriers // 2 }
- ${ waveform != 'ofdm' or 1 <= symbols <= 4096 }
- ${ waveform != 'ofdm' or sps == 1 }
- ${ waveform != 'ofdm' or 0 <= subcarrier_spacing * subcarriers <= sample_rate }
- ${ not single or 0 <= user < users }
- ${ frames >= 0 }
- ${ sps == 1 or 2 <= sps <= 4096 }
- ${ not symbol_rate or sample_rate > 0 }
- ${ not asynchronous or sps > 1 or symbol_rate > 0 }
- ${ 0.05 <= rolloff <= 1 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.transmitter(
        ${users},
        ${frame_len},
        ${modulation},
        waveform=${waveform},
        grants=${ grants if waveform() == 'nr' else None },
        centre=${centre},
        fft=${fft},
        prefix=${prefix},
        subcarriers=${subcarriers},
        skip=${skip},
        symbols=${symbols},
        subcarrier_spacing=${ subcarrier_spacing if waveform() == 'ofdm' else 0 },
        header=${header},
        user=${ user if single() else None },
        packets=${packets},
        pdus=${ pdus if packets() else False },
        code=${ code if packets() else '"none"' },
        rate=${ rate if packets() and code() == 'ldpc' else '"1/2"' },
        frames=${frames},
        asynchronous=${asynchronous},
        sps=${sps},
        symbol_rate=${symbol_rate},
        sample_rate=${sample_rate},
        rolloff=${rolloff},
        seed=${seed},
    )

documentation: |-
  Makes frames: data, and a header with the user's ID. `out` has OFDM, or root-raised-cosine \
  pulses if Samples/Symbol is above 1, at unit power. `sent` has the symbols, for the Link \
  Meter.

  Waveform: with OFDM, a frame is a slot of OFDM symbols, and its length is worked out. Half of \
  the Subcarriers lie on each side of DC. Skipped Subcarriers, such as (-7, 7), carry no data. \
  Set these alike in all blocks of a link.

  Grants: for 5G NR, a grants file's name, or a dict of the same. Users must be their number. \
  With Packets, a user's bytes fill its transport blocks. Otherwise those are random.

  Subcarrier Spacing: in hertz. With it, the Sample Rate may be any that holds the subcarriers. \
  At 0, the rate is the FFT's length times the spacing.

  Header: without it, every symbol is data.

  Send As: all users, as one vector for the mmWave Channel, or one user, as a plain stream for a \
  radio.

  Packets: takes each user's bytes at an input, in place of random data. A user whose input ends \
  sends the rest and falls silent. One whose input is slow sends short packets.

  Bytes From: PDUs go out at once, as bursts from tx_sob to tx_eob. Their `user` says whose they \
  are, and `last` ends that user's file. The receiver must be asynchronous.

  Samples/Symbol: any number from 2 up. Or leave it at 1, and give Symbol Rate and Sample Rate.

file_format: 1
