import numpy as np
from ..channels.arrays import beamspace
from . import l3
from .header import resolve_by_reference
from .linalg import *
def detect_paper(frame, s, out, n, scale):
    beams = beamspace(frame, s.array)
    K, T = s.layout.users, s.layout.frame_len
    given = l3.precondition(beams, K) if s.precondition else beams
    asc = l3.ascend(given, s.start, s.weights, s.max_steps, s.tolerance)
    A = l3.rounding(given, asc.estimate) if s.rounding else asc.estimate
    y = l3.least_squares(beams, given, A) if s.precondition else np.linalg.pinv(A)
    y = unit_rows(y) * np.sqrt(T)
    users, turns = resolve_by_reference(y, s.layout)
    out.symbols[n, users] = y = y * turns[:, None]
    out.active[n] = True
    out.sinr_db[n, users] = -10 * np.log10(squared(y - s.layout.constellation.nearest(y)).mean(1) + 1e-10)
    out.channel[n] = frame @ np.linalg.pinv(out.symbols[n]) * scale
    out.iterations[n], out.converged[n] = len(asc.objective), asc.converged
    if out.objective is not None:
        out.objective[n, :len(asc.objective)] = asc.objective * scale**3
        out.optimality[n, :len(asc.objective)] = asc.optimality * scale**3
