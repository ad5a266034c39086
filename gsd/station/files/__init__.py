"""File transfer over CougSatNet. docs/cougsatnet.md is its manual.

`service` lives on the event loop and hands all work to `office`, on a thread. There a `courier` for
each channel drives the protocol, the `ledger` makes its state durable, and the `inbox` takes files in.
"""
