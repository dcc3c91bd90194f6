"""What runs on the controller's side of the network, the detectors apart."""
