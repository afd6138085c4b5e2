import argparse

import pytest

from jaxsyn.cli._main import _parser

(COMMANDS,) = (x.choices for x in _parser()._actions if x.dest == "command")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_in_whole_sentences_that_any_terminal_can_show(name):
    parser = COMMANDS[name]
    assert parser.format_help().isascii()
    own = [x for x in parser._actions if not isinstance(x, argparse._HelpAction)]
    for text in (parser.description, *(action.help for action in own)):
        assert text[0].isupper() and text.endswith("."), text
