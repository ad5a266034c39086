"""The checks of `gsd doctor`. None of them transmits, keys PTT, moves the rotator or writes a file."""
