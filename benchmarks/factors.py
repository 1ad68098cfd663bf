"""The dynamic Nelson-Siegel fit against the same model on statsmodels, and its growth with the sample."""

import contextlib
import time
import warnings

from benchmarks.harness import Figure, peak_bytes, seconds
from models.factors.dynamic.estimate import fit
from tests.models.factors.dynamic import truth
from tests.models.factors.dynamic.oracle import PeerModel

TITLE = "Dynamic Nelson-Siegel"
PEER = "statsmodels `MLEModel`: its default optimiser, one two-step start, no standard errors"


def peer_fit(history, patience):
    """CPU seconds, the log-likelihood reached, and whether the peer finished within `patience` seconds."""
    model, start = PeerModel(history), time.process_time()
    latest = model.start_params

    def watch(parameters):
        latest[:] = parameters
        if time.process_time() - start > patience:
            raise TimeoutError

    finished = False
    with warnings.catch_warnings(), contextlib.suppress(TimeoutError):
        warnings.simplefilter("ignore")
        latest = model.fit(maxiter=5000, maxfun=10**7, disp=False, callback=watch, return_params=True)
        finished = True
    return time.process_time() - start, model.loglike(latest), finished


def against_peer(what, history, target, patience):
    found = fit(history)
    ours = seconds(lambda: fit(history))
    theirs, reached, finished = peer_fit(history, patience)
    detail = f"{ours:.3f} s to a log-likelihood of {found.log_likelihood:.3f}, against {theirs:.1f} s to {reached:.3f}"
    peer = PEER if finished else f"{PEER}; stopped unfinished, so the ratio is a lower bound"
    return Figure(f"{what}, with the search and standard errors", peer, theirs / ours, detail, at_least=target)


def growth():
    long = truth.draw(truth.known_model(), 25_000)[0]
    short = long.rows(slice(2500))
    times = [seconds(lambda history=history: fit(history), repeat=2) for history in (long, short)]
    peaks = [peak_bytes(lambda history=history: fit(history)) / 2**20 for history in (long, short)]
    what, peer = "of a fit to 25,000 simulated days × 10 tenors", "the first 2,500 days"
    return [
        Figure(f"Time {what}", peer, times[0] / times[1], "{:.2f} s against {:.2f} s".format(*times), at_most=12),
        Figure(f"Memory {what}", peer, peaks[0] / peaks[1], "{:.1f} MiB against {:.1f} MiB".format(*peaks), at_most=12),
    ]


def run():
    return [
        against_peer("Fit to 348 months × 17 tenors", truth.monthly(), 100, patience=45),
        against_peer("Fit to 1,322 days × 11 tenors", truth.daily(), 5, patience=25),
        *growth(),
    ]
