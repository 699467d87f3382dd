"""Pull the image's base if it is needed. Exits 3 with no engine, and 4 with no registry."""

import sys
from functools import partial

from runner.errors import Exit, UnavailableError
from runner.hosts.agents.claude_code.installation import standard_image
from runner.sandbox.docker.engine import connect
from runner.sandbox.docker.image import BaseUnavailable, ensure_base

NO_REGISTRY = 4
say = partial(print, file=sys.stderr)

try:
    ensure_base(connect(), standard_image(), say)
except BaseUnavailable:
    say("No image registry can be reached. The base will be made from Debian's packages instead.")
    sys.exit(NO_REGISTRY)
except UnavailableError:
    sys.exit(Exit.NOT_MEASURED)  # The command that follows says what that means for it.
except KeyboardInterrupt:
    sys.exit(Exit.INTERRUPTED)
