"""What all gateways share, and which knows no protocol: the loop, its clock, its latch, its log."""
