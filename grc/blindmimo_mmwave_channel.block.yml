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
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: sps
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: ${ 'none' if sps > 1 else 'part' }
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
  hide: ${ 'part' if model == 'clustered' and not matrices else 'all' }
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
  label: Timing (symbols)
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
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ 1 <= users <= 256 }
- ${ 1 <= frame_len <= 1000000 }
- ${ 1 <= sps <= 8 }
- ${ sps > 1 or not (timing or clock_ppm) }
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
        snr_db=${snr_db},
        sps=${sps},
        seed=${seed},
        model=${model},
        paths=${paths},
        spacing=${spacing},
        sparsity=${sparsity},
        matrices=${matrices},
        variable=${variable},
        path_loss=${path_loss},
        fading_frames=${fading_frames},
        timing=${timing},
        cfo=${cfo},
        clock_ppm=${clock_ppm},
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

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  SNR: all users' power over the noise at one antenna. It can change while the flowgraph runs.

  Channel: the paper's clustered or Bernoulli-Gaussian model, or the matrices of a .npy, .npz or \
  .mat file, used in turn. Path Loss adds 28 GHz path loss and shadowing.

  Impairments: Timing and Carrier Offset (a share of the symbol rate) are a limit within which \
  each user's is drawn, or a list by user. Timing and Clock need 2 or more samples a symbol. \
  Phase Drift is rms in one frame. DC is relative to one user's amplitude. Activity is the \
  chance that a user sends in a frame. Start drops the first samples.

file_format: 1
