"""The Modbus gateway: a server to the untrusted side, and a client of the PLC."""
