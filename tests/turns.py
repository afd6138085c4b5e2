"""The long tests, marked `slow`, take turns: `--turn` keeps the share of this commit."""

import subprocess
import zlib

TURNS = 6  # with so many, one turn is a few minutes on a slow processor


def this_turn(folder):
    """The turn of the commit that is checked out. Successive commits get successive turns."""
    words = ["git", "rev-list", "--count", "HEAD"]
    try:
        return int(subprocess.check_output(words, cwd=folder)) % TURNS
    except (OSError, subprocess.CalledProcessError):
        return 0


def turn_of(item):
    """A page or a notebook has a turn of its own. Other cases of a test share programs."""
    by_case = {"page", "path"} & {*item.fixturenames}
    name = item.nodeid if by_case else item.nodeid.partition("[")[0]
    return zlib.crc32(name.encode()) % TURNS
