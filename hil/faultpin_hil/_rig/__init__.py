"""What stands around a service on the bench: the ADC, the cable, the broker and a subscriber."""
