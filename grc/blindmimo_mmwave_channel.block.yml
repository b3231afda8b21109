id: blindmimo_mmwave_channel
label: mmWave Channel
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: array
  label: Array (rows, cols)
  dtype: raw
  default: (8, 8)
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
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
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
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: model
  label: Model
  category: Channel
  dtype: string
  default: '"clustered"'
  options: ['"clustered"', '"bernoulli-gaussian"']
  option_labels: [Clustered, Bernoulli-Gaussian]
  hide: ${ 'part' if not matrices else 'all' }
- id: paths
  label: Paths
  category: Channel
  dtype: int
  default: '5'
  hide: ${ 'part' if (model == 'clustered' or delay_spread or doppler) and not matrices else 'all' }
- id: spacing
  label: Spacing (wavelengths)
  category: Channel
  dtype: real
  default: '0.5'
  hide: ${ 'part' if model == 'clustered' and not matrices else 'all' }
- id: sparsity
  label: Sparsity
  category: Channel
  dtype: real
  default: '0.1'
  hide: ${ 'part' if model != 'clustered' and not matrices else 'all' }
- id: matrices
  label: Channel File
  category: Channel
  dtype: file_open
  default: '""'
  hide: ${ 'none' if matrices else 'part' }
- id: variable
  label: Variable
  category: Channel
  dtype: string
  default: '""'
  hide: ${ 'part' if matrices else 'all' }
- id: sample_rate
  label: Sample Rate
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if waveform == 'nr' or symbol_rate or subcarrier_spacing else 'part' if matrices else 'all' }
- id: delay_spread
  label: Delay Spread (samples)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if delay_spread else 'all' if matrices else 'part' }
- id: doppler
  label: Doppler
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if doppler else 'part' }
- id: path_loss
  label: Path Loss
  category: Channel
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: fading_frames
  label: 'Frames a Channel (0: still)'
  category: Channel
  dtype: int
  default: '1'
  hide: part
- id: timing
  label: Timing
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'none' if timing else 'part' }
- id: cfo
  label: Carrier Offset
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'none' if cfo else 'part' }
- id: clock_ppm
  label: Clock (ppm)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if clock_ppm else 'part' }
- id: stagger
  label: Stagger
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'none' if stagger else 'part' }
- id: user_ppm
  label: Users' Clocks (ppm)
  category: Impairments
  dtype: raw
  default: '0'
  hide: ${ 'none' if user_ppm else 'part' }
- id: cables
  label: Cables
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if cables else 'part' }
- id: phase_drift
  label: Phase Drift (deg)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if phase_drift else 'part' }
- id: dc
  label: DC
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if dc else 'part' }
- id: antenna_gain_db
  label: Antenna Gain (dB)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if antenna_gain_db else 'part' }
- id: antenna_phase
  label: Antenna Phase (deg)
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'none' if antenna_phase else 'part' }
- id: dead_antennas
  label: Dead Antennas
  category: Impairments
  dtype: int_vector
  default: '[]'
  hide: ${ 'none' if dead_antennas else 'part' }
- id: activity
  label: Activity
  category: Impairments
  dtype: real
  default: '1'
  hide: ${ 'none' if activity < 1 else 'part' }
- id: start
  label: Start (samples)
  category: Impairments
  dtype: int
  default: '0'
  hide: ${ 'none' if start else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ users }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ array[0] * array[1] }

asserts:
- ${ waveform != 'nr' or bool(grants) }
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ 1 <= users <= 256 }
- ${ waveform != 'carrier' or 1 <= frame_len <= 1000000 }
- ${ waveform != 'ofdm' or 1 <= prefix <= fft }
- ${ waveform != 'ofdm' or (2 <= subcarriers < fft and subcarriers % 2 == 0) }
- ${ waveform != 'ofdm' or max([0, *map(abs, skip)]) <= subcarriers // 2 }
- ${ waveform != 'ofdm' or 1 <= symbols <= 4096 }
- ${ waveform != 'ofdm' or sps == 1 }
- ${ waveform != 'ofdm' or 0 <= subcarrier_spacing * subcarriers <= sample_rate }
- ${ sps == 1 or 2 <= sps <= 4096 }
- ${ not symbol_rate or sample_rate > 0 }
- ${ waveform != 'carrier' or sps > 1 or symbol_rate > 0 or not (timing or clock_ppm) }
- ${ delay_spread >= 0 }
- ${ 0 <= doppler <= 0.5 }
- ${ 0 <= activity <= 1 }
- ${ max([0, *dead_antennas]) < array[0] * array[1] }
- ${ fading_frames >= 0 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.mmwave_channel(
        ${array},
        ${users},
        ${frame_len},
        waveform=${waveform},
        grants=${ grants if waveform() == 'nr' else None },
        fft=${fft},
        prefix=${prefix},
        subcarriers=${subcarriers},
        skip=${skip},
        symbols=${symbols},
        subcarrier_spacing=${ subcarrier_spacing if waveform() == 'ofdm' else 0 },
        snr_db=${snr_db},
        sps=${sps},
        symbol_rate=${symbol_rate},
        seed=${seed},
        model=${model},
        paths=${paths},
        spacing=${spacing},
        sparsity=${sparsity},
        matrices=${matrices},
        variable=${variable},
        sample_rate=${sample_rate},
        delay_spread=${delay_spread},
        doppler=${doppler},
        path_loss=${path_loss},
        fading_frames=${fading_frames},
        timing=${timing},
        cfo=${cfo},
        clock_ppm=${clock_ppm},
        stagger=${stagger},
        user_ppm=${user_ppm},
        cables=${cables},
        phase_drift=${phase_drift},
        dc=${dc},
        antenna_gain_db=${antenna_gain_db},
        antenna_phase=${antenna_phase},
        dead_antennas=${dead_antennas},
        activity=${activity},
        start=${start},
    )
  callbacks:
  - set_snr_db(${snr_db})

documentation: |-
  Carries the Frame Transmitter's output to an antenna array: block fading, noise and a radio's \
  impairments. Frame Length and Samples/Symbol must be the transmitter's.

  Waveform: with OFDM, a frame is a slot of OFDM symbols, and its length is worked out. Half of \
  the Subcarriers lie on each side of DC. Skipped Subcarriers, such as (-7, 7), carry no data. \
  Set these alike in all blocks of a link.

  Grants: for 5G NR, a grants file's name, or a dict of the same. Users must be their number.

  Subcarrier Spacing: in hertz. With it, the Sample Rate may be any that holds the subcarriers. \
  At 0, the rate is the FFT's length times the spacing.

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  SNR: all users' power over the noise at one antenna. It can change while the flowgraph runs.

  Channel: the paper's clustered or Bernoulli-Gaussian model, or the matrices of a .npy, .npz or \
  .mat file, used in turn. Path Loss adds 28 GHz path loss and shadowing.

  Delay Spread: of each user's paths, rms. Doppler: the largest shift of a path, in the unit of \
  Carrier Offset. A Channel File may hold your own paths: `gains`, and `delays` in seconds, which \
  need the Sample Rate.

  Impairments: Timing (in symbols, or samples with OFDM) and Carrier Offset (a share of the symbol \
  rate or subcarrier spacing) are a limit within which each user's is drawn, or a list by user. \
  Timing and Clock need OFDM, or 2 or more samples a symbol. Phase Drift is rms in one frame. DC \
  is relative to one user's amplitude. Activity is the chance that a user sends in a frame. Start \
  drops the first samples.

  Stagger: each user starts up to this much later, in the unit of Timing. Users' Clocks: the \
  limit of each user's own error. Both may be a list by user. Cables: each antenna is late by up to \
  this much. For senders that share no clock, set Frames a Channel to 0.

file_format: 1
