"""The bounds and the priors of the parameters that several schemes have."""

from typing import Annotated

from emuray.transport.parameters import Parameter

Mixing = Annotated[float, Parameter(0.05, 20, log_sd=0.2)]
LeastMixing = Annotated[float, Parameter(1, 5000, log_sd=0.4)]
MostMixing = Annotated[float, Parameter(100, 20_000)]
Turbulence = Annotated[float, Parameter(0.01, 20, log_sd=0.3)]
Meander = Annotated[float, Parameter(0, 1000, log_sd=0.8)]
FirstMeander = Annotated[float, Parameter(0, 1000, log_sd=1.2)]
