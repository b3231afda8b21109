id: blindmimo_receiver
label: Blind Receiver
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
- id: waveform
  label: Waveform
  dtype: string
  default: '"carrier"'
  options: ['"carrier"', '"ofdm"', '"nr"']
  option_labels: [Single carrier, OFDM, 5G NR uplink]
  hide: ${ 'part' if waveform == 'carrier' else 'none' }
- id: grants
  label: Grants
  dtype: raw
  default: None
  hide: ${ 'none' if waveform == 'nr' else 'all' }
- id: centre
  label: Centre Frequency
  dtype: real
  default: '0'
  hide: ${ 'none' if waveform == 'nr' else 'all' }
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
- id: subcarrier_spacing
  label: 'Subcarrier Spacing (0: rate / FFT)'
  dtype: real
  default: '0'
  hide: ${ 'all' if waveform != 'ofdm' else 'none' if subcarrier_spacing else 'part' }
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
  hide: ${ 'all' if waveform != 'carrier' else 'none' }
- id: modulation
  label: Modulation
  dtype: string
  default: '"qpsk"'
  options: ['"bpsk"', '"qpsk"', '"8psk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [BPSK, QPSK, 8-PSK, 16-QAM, 64-QAM, 256-QAM]
  hide: ${ 'all' if waveform == 'nr' else 'none' }
- id: header
  label: Header
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No: every symbol is data']
  hide: ${ 'all' if waveform == 'nr' else 'part' if header else 'none' }
- id: method
  label: Method
  dtype: string
  default: '"refined"'
  options: ['"refined"', '"l3"']
  option_labels: [Refined, L3 (the paper)]
- id: streams
  label: Input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream of vectors, One stream an antenna]
  hide: part
- id: sync
  label: Synchronise
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if waveform != 'carrier' else 'none' if sync else 'part' }
- id: asynchronous
  label: Senders' Clocks
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Shared, 'Asynchronous: each its own']
  hide: ${ 'all' if waveform != 'carrier' else 'none' if asynchronous or sps > 1 else 'part' }
- id: sps
  label: Samples/Symbol
  dtype: real
  default: '1'
  hide: ${ 'none' if sps > 1 else 'all' if waveform != 'carrier' else 'part' }
- id: symbol_rate
  label: 'Symbol Rate (0: by Samples/Symbol)'
  dtype: real
  default: '0'
  hide: ${ 'none' if symbol_rate else 'all' if waveform != 'carrier' else 'part' }
- id: rolloff
  label: Roll-off
  dtype: real
  default: '0.35'
  hide: ${ 'part' if sps > 1 or symbol_rate else 'all' }
- id: max_cfo
  label: Max Carrier Offset
  dtype: real
  default: '0'
  hide: ${ 'none' if max_cfo else 'part' }
- id: packets
  label: Packets
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if waveform == 'nr' else 'none' if packets else 'part' }
- id: code
  label: Code
  dtype: string
  default: '"none"'
  options: ['"none"', '"conv"', '"ldpc"']
  option_labels: [None, 'Convolutional, rate 1/2', LDPC]
  hide: ${ 'part' if packets and waveform != 'nr' else 'all' }
- id: rate
  label: Code Rate
  dtype: string
  default: '"1/2"'
  options: ['"1/2"', '"2/3"', '"3/4"', '"5/6"']
  option_labels: [1/2, 2/3, 3/4, 5/6]
  hide: ${ 'part' if packets and code == 'ldpc' else 'all' }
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
  hide: ${ 'none' if waveform == 'nr' or symbol_rate or subcarrier_spacing else 'part' }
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
- id: track
  label: Track
  category: Detector
  dtype: bool
  default: 'True'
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
- label: in
  domain: stream
  dtype: complex
  vlen: ${ 1 if streams else array[0] * array[1] }
  multiplicity: ${ array[0] * array[1] if streams else 1 }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ users }
  optional: true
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
- id: packets
  domain: message
  optional: true
  hide: ${ not packets and waveform != 'nr' }
- id: events
  domain: message
  optional: true
- id: counters
  domain: message
  optional: true
- id: channel
  domain: message
  optional: true

asserts:
- ${ waveform != 'nr' or bool(grants) }
- ${ len(array) == 2 and min(array) >= 1 }
- ${ array[0] * array[1] <= 16384 }
- ${ 1 <= users <= 256 }
- ${ waveform == 'nr' or users <= array[0] * array[1] }
- ${ waveform != 'carrier' or users < frame_len <= 1000000 }
- ${ waveform != 'ofdm' or 1 <= prefix <= fft }
- ${ waveform != 'ofdm' or (2 <= subcarriers < fft and subcarriers % 2 == 0) }
- ${ waveform != 'ofdm' or max([0, *map(abs, skip)]) <= subcarriers // 2 }
- ${ waveform != 'ofdm' or 1 <= symbols <= 4096 }
- ${ waveform != 'ofdm' or sps == 1 }
- ${ waveform != 'ofdm' or 0 <= subcarrier_spacing * subcarriers <= sample_rate }
- ${ sps == 1 or 2 <= sps <= 4096 }
- ${ not symbol_rate or sample_rate > 0 }
- ${ not asynchronous or sps > 1 or symbol_rate > 0 }
- ${ 0.05 <= rolloff <= 1 }
- ${ 1 <= threads <= 256 }
- ${ gains is None or len(gains) == users }
- ${ waveform != 'ofdm' or 0 <= max_cfo <= 0.499 }
- ${ waveform != 'ofdm' or method == 'refined' }
- '${ waveform != ''carrier'' or 0 <= max_cfo <= {''bpsk'': 1 / 4, ''8psk'': 1 / 16}.get(modulation, 1 / 8) }'
- ${ waveform != 'nr' or not (bits or llrs) }
- ${ offset >= 0 }
- ${ sample_rate >= 0 }
- ${ not (align_tag and (sync or sps > 1 or symbol_rate or waveform != 'carrier')) }
- ${ header or not (packets and (sync or sps > 1 or symbol_rate or waveform == 'ofdm')) }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.receiver(
        ${array},
        ${users},
        ${frame_len},
        ${modulation},
        waveform=${waveform},
        grants=${ grants if waveform() == 'nr' else None },
        centre=${centre},
        fft=${fft},
        prefix=${prefix},
        subcarriers=${subcarriers},
        skip=${skip},
        symbols=${symbols},
        subcarrier_spacing=${ subcarrier_spacing if waveform() == 'ofdm' else 0 },
        header=${header},
        method=${method},
        streams=${streams},
        sync=${sync},
        asynchronous=${asynchronous},
        sps=${sps},
        symbol_rate=${symbol_rate},
        rolloff=${rolloff},
        max_cfo=${max_cfo},
        packets=${packets},
        code=${ code if packets() else '"none"' },
        rate=${ rate if packets() and code() == 'ldpc' else '"1/2"' },
        offset=${offset},
        align_tag=${align_tag},
        sample_rate=${sample_rate},
        bits=${bits},
        llrs=${llrs},
        track=${track},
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
  Separates the users on an antenna array with no pilots: the Frame Buffer and the L3 Detector \
  in one, with synchronisation and packets.

  Waveform: with OFDM, a frame is a slot of OFDM symbols, and its length is worked out. Half of \
  the Subcarriers lie on each side of DC. Skipped Subcarriers, such as (-7, 7), carry no data. \
  Set these alike in all blocks of a link.

  Grants: for 5G NR, a grants file's name, or a dict of the same. Users must be their number. \
  Each PDU is then a transport block, with its rnti and slot.

  Subcarrier Spacing: in hertz. With it, the Sample Rate may be any that holds the subcarriers. \
  At 0, the rate is the FFT's length times the spacing.

  Header: turn it off for other people's signals. Every symbol is then data, a frame is any \
  Frame Length symbols, and each sender keeps the row and the rotation that it first had.

  Array: (rows, cols). A line of 16 antennas is (1, 16).

  Input: separate streams are kept in step by their rx_time tags.

  Synchronise: finds the frame start and removes DC. More than one sample a symbol implies it, \
  and adds the matched filter and symbol timing. OFDM always synchronises, and needs Refined.

  Senders' Clocks: asynchronous senders start when they like. Each row of `symbols` is then one \
  user's own frame, and packets carry their own times.

  Samples/Symbol: any number from 2 up. Or leave it at 1, and give Symbol Rate and Sample Rate.

  Packets: sends each user's bytes as PDUs, with user, frame, time and sinr_db. Code and Code Rate \
  must be the transmitter's. With LDPC, the decoder also helps the detector.

  Method: Refined needs no tuning. L3 is the paper's algorithm, with the options marked L3; \
  Gains are the users' large-scale powers. The method can change while the flowgraph runs.

  Max Carrier Offset: the largest that Refined follows, as a share of the symbol rate or of the \
  subcarrier spacing.

  Track: predicts each user's channel from the signal before, which is much faster.

  Threads: spreads frames over cores, with the same output.

  Start Offset: snapshots before the first frame.

  Align on Tag: a frame starts Start Offset snapshots after each tag of this name.

  Sample Rate: turns a jump in rx_time into lost snapshots. Give the rate at this block, \
  after any resampler. It overrules an rx_rate tag that differs by more than 1%. A \
  gap costs the frames that it touches.

  symbols: one vector of all users an item, Frame Length items a frame, equalised and not \
  sliced. A user that was not found gives zeros. Each frame carries a dictionary tag, `frame`, \
  with `active` and `sinr_db` by user.

  data, llrs: the data bits, or their log P(0)/P(1), as vectors of all users. `data` has the \
  bits if they are on, and otherwise the LLRs.

  events: lock, its loss, and gaps. counters, channel: reports five times a second, for the QT \
  GUI Status Panel.

file_format: 1
