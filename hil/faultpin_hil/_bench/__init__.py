"""Hardware in the loop: scenario > cases > serial port > the box > MQTT > verdict > JUnit XML and a page."""
