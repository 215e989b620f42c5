// A JSON line in, a JSON line out: a string of hex is decoded, and an object is encoded as hex.
const codec = require("sparkplug-payload").get("spBv1.0");
const plainNumbers = (key, value) => (value && value.toNumber ? value.toNumber() : value);

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const request = JSON.parse(line);
  const answer =
    typeof request === "string"
      ? codec.decodePayload(Buffer.from(request, "hex"))
      : Buffer.from(codec.encodePayload(request)).toString("hex");
  console.log(JSON.stringify(answer, plainNumbers));
});
