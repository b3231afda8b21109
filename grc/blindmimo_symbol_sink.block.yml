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
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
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
- ${ users < frame_len <= 1000000 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.symbol_sink(
        ${path},
        ${users},
        ${frame_len},
        overwrite=${overwrite},
    )

documentation: |-
  Writes whole frames of symbols to a SigMF recording, one channel a user. The files stay valid \
  after Ctrl-C or a full disk, and existing ones are refused unless Overwrite is set.

  Recording: the name, to which .sigmf-data and .sigmf-meta are added.

file_format: 1
