"""Every scheme, by its name."""

from emuray.transport.schemes import flexpart, flexpart_fine, general, stilt

SCHEMES = {module.SCHEME.name: module.SCHEME for module in (flexpart, flexpart_fine, stilt, general)}
