id: blindmimo_l3_detector
label: L3 Detector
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
- id: modulation
  label: Modulation
  dtype: string
  default: '"qpsk"'
  options: ['"bpsk"', '"qpsk"', '"8psk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [BPSK, QPSK, 8-PSK, 16-QAM, 64-QAM, 256-QAM]
- id: header
  label: Header
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No: every symbol is data']
  hide: ${ 'part' if header else 'none' }
- id: method
  label: Method
  dtype: string
  default: '"refined"'
  options: ['"refined"', '"l3"']
  option_labels: [Refined, L3 (the paper)]
- id: max_cfo
  label: Max Carrier Offset
  dtype: real
  default: '0'
  hide: ${ 'none' if max_cfo else 'part' }
- id: bits
  label: Bits Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: llrs
  label: LLR Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: threads
  label: Threads
  category: Detector
  dtype: int
  default: '1'
  hide: part
- id: backend
  label: Back End
  category: Detector
  dtype: string
  default: '"native"'
  options: ['"native"', '"numpy"']
  option_labels: [Native, NumPy]
  hide: part
- id: seed
  label: Seed
  category: Detector
  dtype: int
  default: '0'
  hide: part
- id: precondition
  label: 'L3: Precondition'
  category: Detector
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: rounding
  label: 'L3: Rounding'
  category: Detector
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: gains
  label: 'L3: Gains'
  category: Detector
  dtype: raw
  default: None
  hide: part

inputs:
- label: frames
  domain: stream
  dtype: complex
  vlen: ${ array[0] * array[1] }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ users }
- label: data
  domain: stream
  dtype: ${ 'byte' if bits else 'float' }
  vlen: ${ users }
  hide: ${ not (bits or llrs) }
- label: llrs
  domain: stream
  dtype: float
  vlen: ${ users }
  hide: ${ not (bits and llrs) }

asserts:
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ 1 <= users <= 256 }
- ${ users <= array[0] * array[1] }
- ${ users < frame_len <= 1000000 }
- ${ 1 <= threads <= 256 }
- ${ gains is None or len(gains) == users }
- '${ 0 <= max_cfo <= {''bpsk'': 1 / 4, ''8psk'': 1 / 16}.get(modulation, 1 / 8) }'

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.l3_detector(
        ${array},
        ${users},
        ${frame_len},
        ${modulation},
        header=${header},
        method=${method},
        max_cfo=${max_cfo},
        bits=${bits},
        llrs=${llrs},
        threads=${threads},
        backend=${backend},
        seed=${seed},
        precondition=${precondition},
        rounding=${rounding},
        gains=${gains},
    )
  callbacks:
  - set_method(${method})

documentation: |-
  Separates the users in each frame from the Frame Buffer, with no pilots.

  Header: turn it off for other people's signals. Every symbol is then data, a frame is any \
  Frame Length symbols, and each sender keeps the row and the rotation that it first had.

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  Method: Refined needs no tuning. L3 is the paper's algorithm, with the options marked L3; \
  Gains are the users' large-scale powers. The method can change while the flowgraph runs.

  Max Carrier Offset: the largest that Refined follows, as a share of the symbol rate.

  Threads: spreads frames over cores, with the same output.

  symbols: one vector of all users an item, Frame Length items a frame, equalised and not \
  sliced. A user that was not found gives zeros. Each frame carries a dictionary tag, `frame`, \
  with `active` and `sinr_db` by user.

  data, llrs: the data bits, or their log P(0)/P(1), as vectors of all users. `data` has the \
  bits if they are on, and otherwise the LLRs.

file_format: 1
