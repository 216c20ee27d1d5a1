"""The commands as the parser sees them."""

import typer

from sensor_node.cli.main import build_app


def all_commands(command=None, name=""):
    """By the words that are typed, such as `hub init`. The program itself is the empty name."""
    command = command or typer.main.get_command(build_app())
    found = {name: command}
    for word, inner in getattr(command, "commands", {}).items():
        found |= all_commands(inner, f"{name} {word}".strip())
    return found


def options_of(command):
    return [parameter for parameter in command.params if parameter.param_type_name == "option"]
