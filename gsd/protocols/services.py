"""The services that every libcsp node offers, and their ports."""

from enum import IntEnum

REBOOT_MAGIC = 0x80078007
NORMAL_PRIORITY = 2
CLIENT_PORTS = range(32, 64)  # above any port that libcsp lets a server bind


class CspService(IntEnum):
    MANAGEMENT = 0
    PING = 1
    PROCESSES = 2
    MEMORY = 3
    REBOOT = 4
    BUFFERS = 5
    UPTIME = 6
