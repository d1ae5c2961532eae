"""The public functions' keywords: those they name, those that release 1.0 took besides, and mistakes."""

import inspect
import re
import warnings
from typing import get_args

import pytest

import emuray
from emuray import EmurayWarning, InputError
from emuray.config.building import build
from emuray.config.commands import deciding_results
from emuray.config.sections import Method
from emuray.methods.registry import METHODS
from tests import stub, synthetic
from tests.conftest import ROOT
from tests.surface import surface

FUNCTIONS = [getattr(emuray, name) for name in emuray.__all__ if inspect.isfunction(getattr(emuray, name))]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_keyword_is_named_and_documented(function):
    parameters = inspect.signature(function).parameters
    assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
    documented = re.findall(r"^ +(\w+): ", function.__doc__, re.M)
    assert set(parameters) <= set(documented)


def test_the_stub_that_editors_read_is_up_to_date():
    assert stub.PATH.read_text() == stub.text(), "run `make stub`"


def test_saved_work_is_keyed_by_every_setting_that_is_not_marked():
    found = deciding_results(build({}, {"train.cvae.far_weight": 0.5}), "train")
    assert found["train.cvae.far_weight"] == 0.5 and {"seed", "reading.tracer", "train.hold_out"} <= found.keys()
    assert not {"compute.cpus", "train.files", "emulate.method"} & found.keys()


def test_every_method_of_the_configuration_is_registered():
    assert set(get_args(Method)) == set(METHODS)


def test_a_keyword_that_never_meant_anything_is_refused(known):
    with pytest.raises(InputError, match=r"emulate\(\): unknown key 'metod': did you mean 'method'"):
        emuray.emulate(known, every="1h", metod="linear")
    with pytest.raises(InputError, match="unknown key 'keep_every'"):
        emuray.emulate(known, every="1h", keep_every=2)
    with pytest.raises(InputError, match=r"did you mean 'reading\.nest'"):
        emuray.read(known, reading={"nests": True})


@pytest.mark.parametrize("keyword", [{"method": "cvae"}, {"local": True}, {"seed": 1}, {"train.latent_dim": 3}])
def test_one_that_was_ignored_gets_a_warning(known, keyword):
    with pytest.warns(EmurayWarning, match=rf"read\(\) has no use for '{next(iter(keyword))}'"):
        assert (emuray.read(known, **keyword).footprint.values == known.footprint.values).all()


def test_other_spellings_that_had_an_effect_keep_it(known):
    with warnings.catch_warnings(action="error", category=EmurayWarning):
        for spelling in ({"emulate.units": "ppm/(umol/m2/s)"}, {"emulate": {"units": "ppm/(umol/m2/s)"}}):
            assert emuray.read(known, **spelling).footprint.units == "ppm/(umol/m2/s)"
        options = {"latent_dim": 3, "weak_percentile": 90, "cvae": {"epochs": 1, "restarts": 1}, "blend.epochs": 0}
        card = emuray.train(synthetic.scattered(20), "model", **options)
    assert (card["latent_dim"], len(card["curves"]["restart-01"])) == (3, 1)


@pytest.mark.parametrize("release", sorted((ROOT / "tests/fixtures/surface").iterdir()), ids=lambda path: path.stem)
def test_no_released_argument_flag_or_key_has_gone_or_changed(release):
    now = set(surface())
    # What was required may have become optional, which breaks no program.
    now |= {re.sub(r"(\w+\(\w+, \w+), .*\)$", r"\1, required)", line).removesuffix(" optional") for line in now}
    # A flag may have become repeatable, too.
    now |= {line.replace(" repeatable", "") for line in now}
    # This default gave wrong results for weighted columns. It still holds for runs whose files show no weights.
    now |= {line.replace("run_weights=null", 'run_weights="height"') for line in now}
    assert set(release.read_text().splitlines()) - now == set()
