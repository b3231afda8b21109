id: blindmimo_symbol_sink
label: Symbol Sink
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: path
  label: Recording
  dtype: file_save
  default: symbols
- id: users
  label: Users
  dtype: int
  default: '4'
- id: waveform
  label: Waveform
  dtype: string
  default: '"carrier"'
  options: ['"carrier"', '"ofdm"']
  option_labels: [Single carrier, OFDM]
  hide: ${ 'none' if waveform == 'ofdm' else 'part' }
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
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
  hide: ${ 'all' if waveform == 'ofdm' else 'none' }
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: none

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ users }

asserts:
- ${ 1 <= users <= 256 }
- ${ waveform == 'ofdm' or users < frame_len <= 1000000 }
- ${ waveform != 'ofdm' or 1 <= prefix <= fft }
- ${ waveform != 'ofdm' or (2 <= subcarriers < fft and subcarriers % 2 == 0) }
- ${ waveform != 'ofdm' or max([0, *map(abs, skip)]) <= subcarriers // 2 }
- ${ waveform != 'ofdm' or 1 <= symbols <= 4096 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.symbol_sink(
        ${path},
        ${users},
        ${frame_len},
        waveform=${waveform},
        fft=${fft},
        prefix=${prefix},
        subcarriers=${subcarriers},
        skip=${skip},
        symbols=${symbols},
        overwrite=${overwrite},
    )

documentation: |-
  Writes whole frames of symbols to a SigMF recording, one channel a user. The files stay valid \
  after Ctrl-C or a full disk, and existing ones are refused unless Overwrite is set.

  Waveform: with OFDM, a frame is a slot of OFDM symbols, and its length is worked out. Half of \
  the Subcarriers lie on each side of DC. Skipped Subcarriers, such as (-7, 7), carry no data. \
  Set these alike in all blocks of a link.

  Recording: the name, to which .sigmf-data and .sigmf-meta are added.

file_format: 1
