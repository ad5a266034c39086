"""Following satellites: predicting passes, and giving the radio and the rotator to one of them."""
