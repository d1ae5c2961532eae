"""Every scheme, by its name."""

from emuray.transport.schemes import flexpart, general, stilt

SCHEMES = {module.SCHEME.name: module.SCHEME for module in (flexpart, stilt, general)}
