"""The version of agecr."""

VERSION = "0.3.0"
