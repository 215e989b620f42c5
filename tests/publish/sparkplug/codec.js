// A JSON line in, a JSON line out: a string of hex is decoded, and an object is encoded as hex.
const codec = require("sparkplug-payload").get("spBv1.0");
const { Payload } = require("sparkplug-payload/lib/sparkplugPayloadProto").org.eclipse.tahu.protobuf;
const plainNumbers = (key, value) => (value && value.toNumber ? value.toNumber() : value);

// As a host does, take a datatype that is left out from the birth.
const datatypes = {};
function decode(bytes) {
  const payload = Payload.decode(bytes);
  const typed = payload.metrics.map((metric) => metric.hasOwnProperty("datatype"));
  for (const metric of payload.metrics) {
    metric.datatype = datatypes[metric.name] = metric.datatype || datatypes[metric.name];
  }
  return { ...codec.decodePayload(Payload.encode(payload).finish()), typed };
}

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const request = JSON.parse(line);
  const answer =
    typeof request === "string"
      ? decode(Buffer.from(request, "hex"))
      : Buffer.from(codec.encodePayload(request)).toString("hex");
  console.log(JSON.stringify(answer, plainNumbers));
});
