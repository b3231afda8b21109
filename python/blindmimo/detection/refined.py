import numpy as np
from ..channels.arrays import beamspace
from . import l3, modulus, carrier, decisions
from .header import resolve_jointly
from .linalg import *
from .subspace import signal_subspace
MAX_ATTEMPTS = 4
L3_STEPS = 20
L3_TOL = 1e-3
def attempt(z, W, points, max_cfo):
    W, steps = modulus.constant_modulus(z, W, points)
    y = W @ z
    cfo = np.zeros(len(W), np.float32)
    if max_cfo:
        cfo = carrier.find_frequency(y, points, max_cfo)
        y = y * carrier.carriers(-cfo, z.shape[1])
    W = W * carrier.find_phase(y, points)[:, None]
    fit = decisions.fit_decisions(z, W, cfo, points, max_cfo > 0)
    fit.steps += steps
    return fit

def detect_refined(frame, s, out, n, scale):
    points = s.layout.constellation
    sub = signal_subspace(frame, s.sketch)
    r, T = sub.streams.shape
    out.noise_power[n] = sub.noise_power * scale**2
    if not r:
        out.converged[n] = True
        return
    z = sub.streams
    asc = l3.ascend(beamspace(sub.basis, s.array), polar(s.starts[0, :r, :r]), None, L3_STEPS, L3_TOL)
    W = polar(unit_rows(adjoint(asc.estimate) @ sub.factor))
    steps = len(asc.objective)
    inv = np.linalg.inv(sub.factor)
    pool = None
    for a in range(MAX_ATTEMPTS):
        fit = attempt(z, W, points, s.max_cfo)
        steps += fit.steps
        F, c, v = fit.filters, fit.cfo, fit.variance
        if pool is not None:
            F, c, v = (np.concatenate(p) for p in zip(pool, (F, c, v)))
        keep, Q = [], np.zeros((0, r), np.complex64)
        for i in np.argsort(v):
            u = unit_rows(F[i:i+1]); u = u - u @ adjoint(Q) @ Q
            if squared(u).sum() > 0.25 and len(keep) < r:
                keep.append(i); Q = np.vstack([Q, unit_rows(u)])
        F, c, v = pool = F[keep], c[keep], v[keep]
        pred = sub.noise_power * squared(F @ inv).sum(1)
        good = (v < 1.5 * pred) | (v < decisions.spacing(points)**2 / 20 * (1 - r / T))
        if good.sum() == r:
            out.converged[n] = True
            break
        if a + 1 < MAX_ATTEMPTS:
            g = good.sum()
            W = adjoint(orthonormalize(adjoint(np.vstack([F[good], s.starts[a + 1, :r - g, :r]])))[0])
    y = F @ z * carrier.carriers(-c, T)
    users, turns = resolve_jointly(y, s.layout, v)
    out.symbols[n, users] = y * turns[:, None]
    out.active[n, users] = True
    out.sinr_db[n, users] = -10 * np.log10(v)
    out.cfo[n, users] = c
    d = points.nearest(y * turns[:, None]) * carrier.carriers(c, T)
    out.channel[n][:, users] = sub.basis @ sub.factor @ z @ np.linalg.pinv(d) * carrier.carriers(c, T)[:, 0] * scale
    out.iterations[n] = steps
