id: blindmimo_link_meter
label: Link Meter
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: users
  label: Users
  dtype: int
  default: '4'
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
- id: modulation
  label: Modulation
  dtype: string
  default: '"qpsk"'
  options: ['"bpsk"', '"qpsk"', '"8psk"', '"16qam"', '"64qam"']
  option_labels: [BPSK, QPSK, 8-PSK, 16-QAM, 64-QAM]
- id: header
  label: Header
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No: every symbol is data']
  hide: ${ 'part' if header else 'none' }
- id: report
  label: Print at End
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: received
  domain: stream
  dtype: complex
  vlen: ${ users }
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ users }

asserts:
- ${ 1 <= users <= 256 }
- ${ users < frame_len <= 1000000 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.link_meter(
        ${users},
        ${frame_len},
        ${modulation},
        header=${header},
        report=${report},
    )

documentation: |-
  Compares received frames with the sent ones, in order, and prints each user's EVM (a power \
  ratio, in dB) and symbol and bit errors when the flowgraph ends. It counts the data symbols of \
  the frames in which a user sent.

  Header: without it, every symbol counts, and the received rows are matched to the sent ones \
  by order and rotation. The frames must still start together.

  From Python, results() gives the figures at any time.

file_format: 1
