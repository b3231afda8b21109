id: blindmimo_separator
label: Separator
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: array
  label: Array (rows, cols)
  dtype: raw
  default: (1, 5)
- id: positions
  label: Positions, for Bearings
  dtype: string
  default: '""'
  hide: ${ 'none' if positions else 'part' }
- id: mode
  label: Mode
  dtype: raw
  default: '"sources"'
  options: ['"sources"', '"bursts"', '"combine"', '"cancel"']
  option_labels: [An output for each source, All bursts in turn, The strongest sender at its best,
    All but the strong signals]
- id: sources
  label: 'Sources (0: count them)'
  dtype: int
  default: '0'
  hide: ${ 'all' if mode in ('bursts', 'combine') and not sources else 'none' }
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
- id: max_delay
  label: 'Longest Delay, s (0: any)'
  dtype: real
  default: '0'
  hide: ${ 'none' if max_delay else 'part' }
- id: band
  label: Take
  category: Channels
  dtype: enum
  default: whole
  options: [whole, tune, scan]
  option_labels: [The band as it is, Tuned channels, Every channel on the air]
  hide: part
- id: tune
  label: Frequencies, Hz
  category: Channels
  dtype: raw
  default: '0'
  hide: ${ 'none' if band == 'tune' else 'all' }
- id: channels
  label: Channels at Once
  category: Channels
  dtype: int
  default: '8'
  hide: ${ 'none' if band == 'scan' else 'all' }
- id: bandwidth
  label: Bandwidth, Hz
  category: Channels
  dtype: real
  default: 200e3
  hide: ${ 'all' if band == 'whole' else 'none' }
- id: out_rate
  label: Output Rate, Hz
  category: Channels
  dtype: real
  default: 240e3
  hide: ${ 'all' if band == 'whole' else 'none' }
- id: centre
  label: 'Centre, Hz (None: by rx_freq)'
  category: Channels
  dtype: raw
  default: None
  hide: ${ 'all' if band == 'whole' else 'part' }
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
- id: freq
  domain: message
  optional: true

outputs:
- label: source
  domain: stream
  dtype: complex
  multiplicity: ${ ((sources or min(array[0] * array[1], 32)) if mode == 'sources' else 1) * (channels
    if band == 'scan' else len(tune) if band == 'tune' and isinstance(tune, (list, tuple)) else 1) }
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
- ${ mode in ('sources', 'bursts', 'combine', 'cancel') }
- ${ mode not in ('bursts', 'combine') or sources <= 1 }
- ${ max_delay == 0 or max_delay > 0 and sample_rate > 0 }
- ${ band == 'whole' or 0 < bandwidth <= min(out_rate, sample_rate) }
- ${ band != 'scan' or 1 <= channels <= 64 }
- ${ band != 'tune' or not isinstance(tune, (list, tuple)) or 1 <= len(tune) <= 64 }
- ${ band != 'tune' or centre is None or 2 * max(max(tune) - centre, centre - min(tune)) + bandwidth
  <= sample_rate if isinstance(tune, (list, tuple)) else band != 'tune' or centre is None or
  2 * abs(tune - centre) + bandwidth <= sample_rate }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.separator(
        ${positions} or ${array},
        ${sources},
        streams=${streams},
        mode=${mode},
        % if band != 'whole':
        centre=${centre},
        % if band == 'tune':
        tune=${tune},
        % else:
        scan=True,
        channels=${channels},
        % endif
        bandwidth=${bandwidth},
        out_rate=${out_rate},
        % endif
        max_delay=${max_delay},
        window=${window},
        remove_dc=${remove_dc},
        blank=${blank},
        sample_rate=${sample_rate},
        backend=${backend},
    )
  callbacks:
  - set_mode(${mode})
  - ${ 'set_tune(' + str(tune) + ')' if band == 'tune' else '' }
  - ${ 'set_bandwidth(' + str(bandwidth) + ')' if band != 'whole' else '' }

documentation: |-
  Gives each signal on the frequency a stream of its own, whatever its waveform. Put it in front \
  of the demodulators that you already use. The antennas must be sampled coherently, and need no \
  calibration.

  Array: (rows, cols). Five antennas in any layout are (1, 5).

  Positions: circle:5:0.25m for five antennas on a radius of 0.25 m, circle:5:0.38 in wavelengths, \
  or a file of positions. Events then have bearing_deg, if the antennas prove to be calibrated.

  Mode: the last three have one output. Bursts that collide come out one after the other, so that \
  output can run ahead of the input. For cancel, Sources is the number of strong signals.

  Channels: a wide band holds more stations than there are antennas, so tune or scan it. That \
  needs the sample rate. Each channel has its own outputs, with rx_freq and rx_rate tags. The \
  frequency, the bandwidth and the mode can be changed while it runs: by a variable, or by a \
  message at freq, such as a click on a waterfall gives. A message "reset" starts it afresh.

  Sources: the number of a channel's outputs. With 0 there is one for each antenna, and those that get no \
  source give zeros. Sources take the outputs in the order in which they come on, the strongest \
  first. Each keeps its output, gain and phase while it moves or pauses.

  Window: the most snapshots that a filter is fitted to, a power of two. The delay is 2048 \
  snapshots more. A moving channel shortens the window by itself, and so does Longest Delay.

  DC: keep it only for AM or on-off keying at exactly 0 Hz.

  Impulses: keep them only for lone pulses of up to 16 samples, such as radar's.

  Sample Rate: turns a jump in rx_time into a gap, and gives events their times.

  The tags source_start and source_stop mark a burst's first and last sample, with its SINR. The \
  events port says the same, and names troubles such as too many sources. Input tags go to every \
  output.

file_format: 1
