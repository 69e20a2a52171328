"""The scheduling language: wires that know their time, and arithmetic on them."""
