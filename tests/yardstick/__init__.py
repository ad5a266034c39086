"""The yardstick: it scores a receiver on signals that gsd did not make.

| Module | Holds |
|---|---|
| `air` | A reference transmitter and channel |
| `rigs` | What real transmitters and receivers do to a signal |
| `cases` | Seven links to score on, with their link files in `links/`, and the search for a threshold |
| `recordings` | Off-air recordings, which are kept outside the repository, and ten steps of added noise |
| `receivers` | `gsd decode`, gr-satellites and Dire Wolf, each run as a program on a file |

Nothing here may import from `gsd`. A mistake that gsd's transmitter and receiver share can only be
found by code that does not share it. `python -m benchmarks yardstick` prints the scores.
"""
