id: blindmimo_status_panel
label: QT GUI Status Panel
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- id: counters
  domain: message
  optional: false
- id: channel
  domain: message
  optional: true

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.status_panel()
    ${ gui_hint() % 'self.{}.qwidget()'.format(id) }

documentation: |-
  Shows the Blind Receiver's lock and load, each user's SINR and packet counts, and the \
  beamspace of the estimated channel. Connect the receiver's `counters` and `channel` ports.

  With a Separator's `counters`, it shows the load, and each channel's sources with their SINRs. \
  Either input also takes `events` or `packets`, and shows the latest in a line of its own.

file_format: 1
