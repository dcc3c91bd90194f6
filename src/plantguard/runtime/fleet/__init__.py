"""The control step of many robots that must keep apart."""
