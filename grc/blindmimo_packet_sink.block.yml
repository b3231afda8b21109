id: blindmimo_packet_sink
label: Packet Sink
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: folder
  label: Folder
  dtype: dir_select
  default: received
- id: users
  label: Users
  dtype: int
  default: '4'
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: none
- id: report
  label: Print at End
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: packets
  domain: message
  optional: false

asserts:
- ${ 1 <= users <= 256 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.packet_sink(
        ${folder},
        ${users},
        overwrite=${overwrite},
        report=${report},
    )

documentation: |-
  Writes the Blind Receiver's packets to one file a user: user-0.bin, user-1.bin and so on. Each \
  payload goes to its own place, so a lost packet leaves zeros. A user's second file is \
  user-0-2.bin, and so on. When the flowgraph ends, it prints whether each file is complete.

file_format: 1
