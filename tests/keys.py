"""`make stub` writes the manual's page of configuration keys from their declarations."""

import inspect
import json

from emuray.config.declaration import Setting, is_section
from emuray.config.sections import Config, Emulating
from tests.conftest import ROOT

PATH = ROOT / "docs/reference/keys.md"
HEAD = """<!-- `make stub` writes this page from emuray/config/sections.py. Do not edit it. -->
# Configuration keys

A configuration is YAML. Flags override it, and `--set key=value` overrides both. An unknown key is an error that names
the nearest right one. Paths are relative to the working folder, and `package:NAME` is a file inside the package. A key
that has a flag is also a keyword of the command's [function](python.md), under the key's last name.
"""


def row(setting, default):
    offer = setting.offer
    spelling = offer.flag if isinstance(offer.flag, str) else "--" + setting.name.replace("_", "-")
    flag = f"`{spelling}`" if offer.flag and offer.commands else ""
    shown = "" if default in (None, []) else json.dumps(default).replace('"', "")
    meaning = (setting.meaning if offer.flag is True else offer.keyword_help) or setting.meaning
    return f"| `{setting.name}` | {flag} | {shown} | {meaning} |\n"


def table(title, section, defaults, left_out=()):
    own = {name: field for name, field in section.model_fields.items() if name not in left_out}
    text = f"\n## {title}\n\n{inspect.getdoc(section)}\n\n| Key | Flag | Default | Meaning |\n|---|---|---|---|\n"
    text += "".join(row(Setting(name, field), defaults[name]) for name, field in own.items() if not is_section(field))
    for name, field in ((name, field) for name, field in own.items() if is_section(field)):
        key = name if section is Config else f"{title.strip('`')}.{name}"
        if name == "emulate":
            text += table("`emulate` and `evaluate`", Emulating, defaults[name])
        shared = Emulating.model_fields if issubclass(field.annotation, Emulating) else ()
        text += table(f"`{key}`", field.annotation, defaults[name], shared)
    return text


def text():
    return HEAD + table("At the top", Config, Config().model_dump(mode="json"))


if __name__ == "__main__":
    PATH.write_text(text())
