"""What a job with meteorology adds to a `Problem`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from emuray.core.geometry.grid import Grid
from emuray.methods.surrogate.carried import Carried
from emuray.methods.surrogate.products import Products
from emuray.methods.surrogate.surrogate import Surrogate
from emuray.transport.far_field.legs import Store
from emuray.transport.model import Model
from emuray.transport.processes.loss import Loss
from emuray.transport.release import Releasing
from emuray.transport.rules import Rules


class Sharing(NamedTuple):
    """The `store` for the legs of a shared far field, and whether it `is_forced` even where it does not pay."""

    store: Store
    is_forced: bool = False


@dataclass(frozen=True, eq=False)
class MetJob:
    """It is made whole, and never changed. A fit gives a `Surrogate` of its own.

    Attributes:
        surrogate: That of the targets, with the rules that a fit starts from.
        run_releasing: How the known runs were released.
        like: A fit from elsewhere, which is where fitting starts, and which serves as it is with too few runs.
        shipped: The shipped fits, whose errors are the least to expect until many runs show less.
        products: What is wanted beside footprints.
        run_loss: That of the known runs' gas.
        members: The surrogate's model in each member of an ensemble of weather.
        accuracy: The error of mole fractions that is to decide the count of particles, if any is.
        sharing: It is None if each target is to have its own far field.
    """

    surrogate: Surrogate
    run_releasing: Releasing
    like: Carried | None = None
    shipped: tuple[Carried, ...] = ()
    products: Products = Products()  # noqa: RUF009
    run_loss: Loss = Loss()  # noqa: RUF009
    members: tuple[Model, ...] = ()
    accuracy: float | None = None
    sharing: Sharing | None = None

    @property
    def is_reweighted(self) -> bool:
        """Whether the targets differ from the known runs in their columns' weights or their loss, so no run is one."""
        has_other_weights = self.surrogate.releasing.weights is not self.run_releasing.weights
        return has_other_weights or self.surrogate.model.loss != self.run_loss

    def for_runs(self, surrogate: Surrogate) -> Surrogate:
        """One of its surrogates, for the receptors of the known runs."""
        return replace(surrogate, model=replace(surrogate.model, loss=self.run_loss), releasing=self.run_releasing)

    def on_inner_grid(self, grid: Grid) -> "MetJob":
        """For a nest, of which only the footprints and their layers are wanted. The particles are the same ones."""
        surrogate = replace(self.surrogate, model=replace(self.surrogate.model, grid=grid))
        members = tuple(replace(model, grid=grid) for model in self.members)
        return replace(self, surrogate=surrogate, members=members, products=Products(self.products.layer_hours))

    def shipped_fit(self, rules: Rules) -> Carried | None:
        """The first of `shipped` with the scheme of some rules, if they have none of its switches on.

        Otherwise it is the last that sees the weather as they do, which was measured over many settings.
        """
        alike = [fit for fit in self.shipped if fit.rules.scheme.view.name == rules.scheme.view.name]
        plain = [fit for fit in alike if not rules.has_switches and fit.rules.name == rules.name]
        return next(iter(plain + alike[::-1]), None)
