id: blindmimo_separator
label: Separator
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: array
  label: Array (rows, cols)
  dtype: raw
  default: (1, 5)
- id: sources
  label: 'Sources (0: count them)'
  dtype: int
  default: '0'
- id: streams
  label: Input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream of vectors, One stream an antenna]
- id: window
  label: Window
  dtype: int
  default: '65536'
- id: remove_dc
  label: DC
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Remove, Keep]
  hide: part
- id: blank
  label: Impulses
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Blank, Keep]
  hide: part
- id: sample_rate
  label: 'Sample Rate (0: unknown)'
  dtype: real
  default: '0'
  hide: part
- id: backend
  label: Back End
  dtype: enum
  default: '"native"'
  options: ['"native"', '"numpy"']
  option_labels: [C++, numpy]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if streams else array[0] * array[1] }
  multiplicity: ${ array[0] * array[1] if streams else 1 }

outputs:
- label: source
  domain: stream
  dtype: complex
  multiplicity: ${ sources or min(array[0] * array[1], 32) }
  optional: true
- id: events
  domain: message
  optional: true
- id: counters
  domain: message
  optional: true

asserts:
- ${ len(array) == 2 and min(array) >= 1 }
- ${ 2 <= array[0] * array[1] <= 1024 }
- ${ 0 <= sources <= min(array[0] * array[1], 32) }
- ${ window >= 2048 and window & (window - 1) == 0 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.separator(
        ${array},
        ${sources},
        streams=${streams},
        window=${window},
        remove_dc=${remove_dc},
        blank=${blank},
        sample_rate=${sample_rate},
        backend=${backend},
    )

documentation: |-
  Gives each signal on the frequency a stream of its own, whatever its waveform. Put it in front \
  of the demodulators that you already use. The antennas must be sampled coherently, and need no \
  calibration.

  Array: (rows, cols). Five antennas in any layout are (1, 5).

  Sources: the number of outputs. With 0 there is one for each antenna, and those that get no \
  source give zeros. Sources take the outputs in the order in which they come on, the strongest \
  first. Each keeps its output, gain and phase while it moves or pauses.

  Window: the most snapshots that a filter is fitted to, a power of two. The delay is 2048 \
  snapshots more. A moving channel shortens the window by itself.

  DC: keep it only for AM or on-off keying at exactly 0 Hz.

  Impulses: keep them only for lone pulses of up to 16 samples, such as radar's.

  Sample Rate: turns a jump in rx_time into a gap, and gives events their times.

  The tags source_start and source_stop mark a burst's first and last sample, with its SINR. The \
  events port says the same, and names troubles such as too many sources. Input tags go to every \
  output.

file_format: 1
