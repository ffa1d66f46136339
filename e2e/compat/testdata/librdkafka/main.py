"""Plays one scenario: main.py MODULE.FUNCTION [SETTING=VALUE | ARGUMENT]..."""

import importlib
import sys

import confluent_kafka

import clients

name, *words = sys.argv[1:]
if name == "version":
    print(confluent_kafka.libversion()[0])
    sys.exit()
clients.settings.update(word.split("=", 1) for word in words if "=" in word)
module, function = name.split(".")
getattr(importlib.import_module(module), function)(*(word for word in words if "=" not in word))
