"""The service's parts, run in the test's own process."""

import threading
from contextlib import contextmanager
from dataclasses import replace

from faultpin._analysis.analyser import Analyser
from faultpin._neural.networks import find_networks
from faultpin._service.service import Service
from faultpin._settings import MqttSettings, SerialSettings, Settings


@contextmanager
def running_service(site, port, broker_address, folder, *, meter=None, analyser=None, **settings):
    meter = site.meter_named[meter] if meter else site.meters[0]
    analyser = analyser or Analyser(site, meter.name, networks=find_networks(site))
    mqtt = MqttSettings(broker_address, status_interval_s=1)
    settings = replace(Settings(serial=SerialSettings(port), mqtt=mqtt), **settings)
    service, stop = Service(settings, folder / "state", site, meter, analyser, lambda _: None), threading.Event()
    thread = threading.Thread(target=service.run, args=(stop,))
    thread.start()
    try:
        yield service
    finally:
        stop.set()
        thread.join()
