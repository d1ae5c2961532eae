import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import emuray
from emuray.io.storage.model_file import SHIPPED


def test_help_imports_nothing_heavy():
    code = "import sys, emuray.cli; emuray.cli.make_app(['--help']); "
    code += "print({'numpy', 'torch', 'ray', 'mlflow', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_driver_of_emulate_leaves_torch_to_the_workers():
    code = "import sys, emuray.workflows.emulate; print({'torch', 'ray', 'mlflow', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_version(cli):
    assert cli("--version").out == f"emuray {emuray.__version__}\n"


def test_emulate_says_what_it_chose_and_wrote(cli, known):
    Path("at.csv").write_text("time,site\n2024-03-01 03:00,B\n")
    done = cli("emulate known.nc --at at.csv -o out/new.nc --seed 3")
    assert done.code == 0 and done.out.startswith("1 footprints emulated by auto")
    assert "of linear's squared error" in done.err and "wrote footprints: out/new.nc" in done.err
    attributes = xr.load_dataset("out/new.nc").attrs
    assert attributes["seed"] == 3 and {"emuray_version", "model_hash", "command"} <= set(attributes)
    assert [path.name for path in Path("out").iterdir()] == ["new.nc"]


def test_inspect(cli, known):
    assert json.loads(cli("inspect known.nc --json").out) == emuray.inspect("known.nc")
    assert "26 footprints in 2 series" in cli("inspect known.nc").out


def test_suggestions_are_targets(cli, known):
    Path("next.csv").write_text(cli("suggest known.nc --every 1h -n 3").out)
    assert emuray.emulate(known, "next.csv", method="linear").emulated.values.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("emulate absent.nc --every 1h -o out.nc", "absent.nc: no such file"),
        ("emulate known.nc -o out.nc", "either --at or --every"),
        ("emulate known.nc --at absent.csv -o out.nc", "absent.csv"),
        ("emulate known.nc --every often -o out.nc", "a step such as 1h"),
        ("emulate known.nc --every 1h -o out.nc --method magic", "'blend'"),
        ("emulate known.nc --every 1h -o out.nc --samples 0", "samples"),
        (
            "emulate known.nc --every 1h -o out.nc --flux known.nc",
            "known.nc: expected footprint in moles, molecules or mass",
        ),
        ("emulate known.nc --every 1h -o out.nc --model known.nc", "known.nc: the model is damaged, or is not"),
        ("emulate known.nc --every 1h -o ./known.nc", "is one of the inputs"),
        ("convert . -o known.nc", "is one of the inputs"),
        ("train known.nc -o known.nc", "is one of the inputs"),
        ("evaluate known.nc -o known.nc", "is one of the inputs"),
        ("evaluate known.nc --hide-site Z", "the sites are A, B"),
        ("evaluate known.nc --keep-every 40", "hides nothing"),
        ("suggest known.nc --every 1h -n 99", "from 1 to 24"),
        ("train known.nc -o model --set train.cvae.epoch=3", "did you mean 'train.cvae.epochs'"),
        ("ui", "there are no runs"),
    ],
)
def test_a_mistake_exits_2_with_one_line_and_loses_nothing(cli, known, line, message):
    before = Path("known.nc").read_bytes()
    done = cli(line)
    (error,) = (text for text in done.err.splitlines() if not text.endswith("..."))
    assert done.code == 2 and error.startswith("error: ") and message in error and not done.out
    assert [path.name for path in Path().iterdir()] == ["known.nc"] and Path("known.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-100], "damaged"),
        (lambda data: data[:-100] + bytes(100), "do not match their checksum"),
        (lambda data: data.replace(b'"format_version":"2"', b'"format_version":"9"'), "newer format version 9"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(known, change, message):
    Path("mine.safetensors").write_bytes(change(SHIPPED.read_bytes()))
    with pytest.raises(emuray.InputError, match=f"mine.safetensors: .*{message}"):
        emuray.emulate(known, every="1h", model="mine.safetensors")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("train:\n  latent_dims: 3", "did you mean 'train.latent_dim'"),
        ("restarts: 3", "did you mean 'train.cvae.restarts'"),
        ("seed: 1\nseed: 2", "line 2: .*comes twice"),
        ("seed: [", "not valid YAML"),
        ("- seed", "expected keys and values"),
        ("seed: 1", "nothing to do"),
    ],
)
def test_configuration_mistakes(text, message):
    Path("conf.yaml").write_text(text)
    with pytest.raises(emuray.InputError, match=message):
        emuray.run("conf.yaml")
