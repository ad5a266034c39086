"""File transfer over CougSatNet. docs/cougsatnet.md is its manual.

`service` lives on the event loop and hands all work to `worker`, on a thread. There `channel_transfers`
drives the protocol for each channel, `store` keeps its state on the disk, and `inbox` takes files in.
"""
