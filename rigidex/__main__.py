"""``python -m rigidex`` is the ``rigidex`` command."""

from rigidex.cli import main

main()
