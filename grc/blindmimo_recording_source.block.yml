id: blindmimo_recording_source
label: Recording Source
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: '""'
- id: more_paths
  label: Further Files
  dtype: raw
  default: '[]'
  hide: ${ 'none' if more_paths else 'part' }
- id: array
  label: Array (rows, cols)
  dtype: raw
  default: (8, 8)
- id: datatype
  label: Raw Datatype
  dtype: string
  default: '""'
  hide: ${ 'none' if datatype else 'part' }
- id: sample_rate
  label: 'Sample Rate (0: unknown)'
  dtype: real
  default: '0'
  hide: part
- id: centre
  label: 'Centre Frequency (0: its own)'
  dtype: real
  default: '0'
  hide: ${ 'none' if centre else 'part' }
- id: join
  label: Files Are
  dtype: enum
  default: None
  options: [None, 'False', 'True']
  option_labels: [Find Out, Antennas, Parts in Time]
  hide: part
- id: variable
  label: Variable
  dtype: string
  default: '""'
  hide: ${ 'none' if variable else 'part' }
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: none
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if swap_iq else 'part' }
- id: ignore_times
  label: Ignore Start Times
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: verify
  label: Verify Checksums
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ round(array[0] * array[1]) }

asserts:
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.recording_source(
        [${path}, *${more_paths}],
        ${array},
        datatype=${datatype},
        sample_rate=${sample_rate},
        variable=${variable},
        repeat=${repeat},
        ignore_times=${ignore_times},
        swap_iq=${swap_iq},
        verify=${verify},
        centre=${centre},
        join=${join},
    )

documentation: |-
  Plays a multi-channel recording, one snapshot an item: SigMF (a recording, Collection or \
  archive), WAV, raw files, File Meta Sink files, Heimdall's .iqf, SDRangel's .sdriq, Linrad's \
  raw files, CSV, .npy, .npz or .mat. Raw samples, WAV and .sdriq may \
  also come from named pipes, or from standard input if File is -.

  Further Files: a list, for a recording with one file an antenna, or one that was split in time.

  Files Are: whether they lie side by side or follow each other. Find Out goes by their number, \
  their times and their samples, and logs it if it joins them.

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  Raw Datatype: for raw files, a SigMF name such as cf32_le or ci16_le.

  Variable: the matrix in a .mat or .npz file that holds several.

  Swap I and Q: undoes a mirrored spectrum.

  Ignore Start Times: does not align the antennas' files by their times.

  Gaps are tagged, so that the Blind Receiver loses only the frames that they touch. \
  A retune is tagged with rx_freq.

file_format: 1
