id: blindmimo_frame_buffer
label: Frame Buffer
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: array
  label: Array (rows, cols)
  dtype: raw
  default: (8, 8)
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
- id: streams
  label: Input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream of vectors, One stream an antenna]
  hide: part
- id: offset
  label: Start Offset
  dtype: int
  default: '0'
  hide: ${ 'none' if offset else 'part' }
- id: align_tag
  label: Align on Tag
  dtype: string
  default: '""'
  hide: ${ 'none' if align_tag else 'part' }
- id: sample_rate
  label: 'Sample Rate (0: unknown)'
  dtype: real
  default: '0'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if streams else array[0] * array[1] }
  multiplicity: ${ array[0] * array[1] if streams else 1 }

outputs:
- label: frames
  domain: stream
  dtype: complex
  vlen: ${ array[0] * array[1] }

asserts:
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ 1 <= frame_len <= 1000000 }
- ${ offset >= 0 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.frame_buffer(
        ${array},
        ${frame_len},
        streams=${streams},
        offset=${offset},
        align_tag=${align_tag},
        sample_rate=${sample_rate},
    )

documentation: |-
  Cuts the antennas' samples into whole frames, for the L3 Detector. The output has one snapshot \
  an item, Frame Length items a frame. A tag stays on its snapshot, once.

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  Input: separate streams are kept in step by their rx_time tags.

  Start Offset: snapshots before the first frame.

  Align on Tag: a frame starts Start Offset snapshots after each tag of this name.

  Sample Rate: turns a jump in rx_time into lost snapshots. Give the rate at this block, \
  after any resampler. It overrules an rx_rate tag that differs by more than 1%. A \
  gap costs the frames that it touches.

file_format: 1
