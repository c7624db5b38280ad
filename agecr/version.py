"""The version of agecr."""

VERSION = "0.4.0"
