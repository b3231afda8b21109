id: blindmimo_link_meter
label: Link Meter
category: '[Blind MIMO]'
flags: [python]

parameters:
- id: users
  label: Users
  dtype: int
  default: '4'
- id: waveform
  label: Waveform
  dtype: string
  default: '"carrier"'
  options: ['"carrier"', '"ofdm"']
  option_labels: [Single carrier, OFDM]
  hide: ${ 'none' if waveform == 'ofdm' else 'part' }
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
- id: frame_len
  label: Frame Length
  dtype: int
  default: '240'
  hide: ${ 'all' if waveform == 'ofdm' else 'none' }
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
- ${ waveform == 'ofdm' or users < frame_len <= 1000000 }
- ${ waveform != 'ofdm' or 1 <= prefix <= fft }
- ${ waveform != 'ofdm' or (2 <= subcarriers < fft and subcarriers % 2 == 0) }
- ${ waveform != 'ofdm' or max([0, *map(abs, skip)]) <= subcarriers // 2 }
- ${ waveform != 'ofdm' or 1 <= symbols <= 4096 }

templates:
  imports: from gnuradio import blindmimo
  make: |-
    blindmimo.link_meter(
        ${users},
        ${frame_len},
        ${modulation},
        waveform=${waveform},
        fft=${fft},
        prefix=${prefix},
        subcarriers=${subcarriers},
        skip=${skip},
        symbols=${symbols},
        header=${header},
        report=${report},
    )

documentation: |-
  Compares received frames with the sent ones, in order, and prints each user's EVM (a power \
  ratio, in dB) and symbol and bit errors when the flowgraph ends. It counts the data symbols of \
  the frames in which a user sent.

  Waveform: with OFDM, a frame is a slot of OFDM symbols, and its length is worked out. Half of \
  the Subcarriers lie on each side of DC. Skipped Subcarriers, such as (-7, 7), carry no data. \
  Set these alike in all blocks of a link.

  Header: without it, every symbol counts, and the received rows are matched to the sent ones \
  by order and rotation. The frames must still start together.

  From Python, results() gives the figures at any time.

file_format: 1
