from emuray.io.met.finding import met_files
from emuray.io.met.loading import open_met


def opened(*given):
    return open_met(met_files(list(given)))


def state_of(met, index=0, nodes=None):
    return next(met.source.states(met.times[[index]], nodes or met.grid))


def read_all(*given):
    met = opened(*given)
    return list(met.source.states(met.times, met.grid))
