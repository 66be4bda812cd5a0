"""Every released name, parameter and flag still works. New ones may be added, if no old call needs them."""

import pytest

from tests.released.interface import command_line, python_interface
from tests.released.stored import recorded

RELEASED_NAMES = recorded("python")
RELEASED_COMMANDS = recorded("commands")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


@pytest.fixture(scope="module")
def interface():
    return python_interface()


def names_of(parameters, kinds):
    return [parameter["name"] for parameter in parameters if parameter["kind"] in kinds]


def assert_takes_the_same_calls(parameters, released):
    for parameter in released:
        assert parameter in parameters

    positional = names_of(parameters, POSITIONAL)
    released_positional = names_of(released, POSITIONAL)
    assert positional[: len(released_positional)] == released_positional
    if names_of(released, ["VAR_POSITIONAL"]):
        assert positional == released_positional, "a new parameter would take the first of *args"

    for parameter in parameters:
        if parameter not in released and parameter["kind"] not in VARIADIC:
            assert parameter["default"] != "required", f"the new parameter {parameter['name']} needs a default"


@pytest.mark.parametrize("name", RELEASED_NAMES)
def test_a_released_name_is_kept(interface, name):
    assert name in interface
    released = RELEASED_NAMES[name]
    if isinstance(released, list):
        assert_takes_the_same_calls(interface[name], released)
    else:
        assert interface[name] == released


@pytest.mark.parametrize("command", RELEASED_COMMANDS)
def test_a_released_command_keeps_its_flags_and_arguments(command):
    options = command_line(command)
    released_options = RELEASED_COMMANDS[command]
    for name, released in released_options.items():
        assert name in options
        assert options[name]["default"] == released["default"], name
        assert set(options[name]["choices"]) >= set(released["choices"]), name

    required = {name for name, option in options.items() if option["required"]}
    assert required <= {name for name, option in released_options.items() if option["required"]}
