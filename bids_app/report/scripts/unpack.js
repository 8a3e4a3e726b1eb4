// Reads what report/viewer.py and report/figures/series.py have put into the page.

const jsonOf = (id) => JSON.parse(document.getElementById(id).textContent);

async function inflated(base64, Type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

async function readCortex() {
  const packed = jsonOf("cortex");
  const sources = {};
  for (const [n, own] of Object.entries(packed.sources)) sources[n] = await inflated(own, Uint16Array);
  return {
    inflated: await inflated(packed.inflated, Float32Array),
    folded: await inflated(packed.folded, Float32Array),
    triangles: await inflated(packed.triangles, Uint16Array),
    grey: await inflated(packed.grey, Uint8Array),
    regions: await inflated(packed.regions, Uint8Array),
    regionNames: packed.regionNames,
    sources,
  };
}

class Maps {
  static async read(id, cortex) {
    const maps = Object.assign(new Maps(), jsonOf(id), { cortex });
    const codes = (maps.codes = await inflated(maps.codes, maps.wide ? Uint16Array : Uint8Array));
    for (let i = maps.sources; i < codes.length; i++) codes[i] += codes[i - maps.sources];
    maps.sourceOfVertex = cortex.sources[maps.sources];
    return maps;
  }

  frame(index) {
    return this.codes.subarray(index * this.sources, (index + 1) * this.sources);
  }

  // With null where a map has no value.
  course(source) {
    return this.titles.map((_, index) => this.values[this.codes[index * this.sources + source]]);
  }

  vertexOf(source) {
    const each = this.sources / 2;
    return source < each ? source : source - each + this.cortex.grey.length / 2;
  }

  placeOf(source) {
    const vertex = this.vertexOf(source);
    const side = source < this.sources / 2 ? "left" : "right";
    const region = this.cortex.regionNames[this.cortex.regions[vertex]];
    const mni = [...this.cortex.folded.subarray(3 * vertex, 3 * vertex + 3)];
    return `${side} ${region} (MNI ${mni.map((x) => withMinus(Math.round(x))).join(", ")})`;
  }

  // Counts keep their colours, so that the map for a higher count lies within that for a lower.
  colourOf(value, threshold) {
    const ramp = this.ramps[this.signed && value < 0 ? 1 : 0];
    const low = this.floors[threshold];
    const step = this.counts ? value - 1 : ((Math.abs(value) - low) / (this.top - low)) * ramp.length;
    return ramp[Math.max(0, Math.min(Math.floor(step), ramp.length - 1))];
  }

  // By code; null for those that stay uncoloured.
  palette(threshold) {
    return this.values.map((value, code) =>
      this.levels[code] >= threshold ? this.colourOf(value, threshold) : null,
    );
  }

  // With no more digits than the codes hold. Their steps grow as the root of the value.
  text(value) {
    const unit = this.floors[1];
    const step = this.counts ? 1 : 2 * Math.sqrt(unit * Math.max(Math.abs(value), unit));
    const decimals = Math.ceil(-Math.log10(step));
    return withMinus(Number(value.toFixed(Math.min(Math.max(decimals, 0), 100))));
  }
}

const withMinus = (number) => String(number).replace("-", "−");
