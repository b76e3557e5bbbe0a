"""The Bloom sketches one key at a time, in Python's own integers."""

from collections import Counter

MODULUS = 2**64


def plain_positions(key_hash, bits, hashes, salt):
    state = (key_hash[0] + ((0xB100 << 32) + salt + 1) * 0x9E3779B97F4A7C15) % MODULUS
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % MODULUS
    state = (state ^ state >> 27) * 0x94D049BB133111EB % MODULUS
    state ^= state >> 31
    positions = set()
    for _ in range(hashes):
        positions.add(int((state >> 12) * (bits / 2**52)))
        state = (state * 0xD1342543DE82EF95 + key_hash[1]) % MODULUS
    return positions


class PlainLayer:
    def __init__(self, generation, depth, size):
        self.generation, self.depth, self.size = generation, depth, size
        self.set_bits, self.keys = set(), 0

    def positions(self, key_hash):
        return plain_positions(key_hash, *self.size, salt=(self.depth + 1) << 40)


class PlainSeen:
    """Takes its sizes from an empty SeenFilter."""

    def __init__(self, model):
        self.model, self.layers, self.newest = model, [], None

    def add(self, key_hash, time):
        self.newest = time if self.newest is None else max(self.newest, time)
        generation = self.newest // self.model.ttl if self.model.ttl else 0
        self.layers = [layer for layer in self.layers if layer.generation >= generation - 1]
        if any(layer.positions(key_hash) <= layer.set_bits for layer in self.layers):
            return False
        depth = sum(layer.generation == generation for layer in self.layers)
        full = depth and self.layers[-1].keys == self.model.capacity * 2 ** (depth - 1)
        if not depth or (full and depth < self.model.most_layers):
            self.layers.append(PlainLayer(generation, depth, self.model.layer_size(depth)))
        self.layers[-1].set_bits |= self.layers[-1].positions(key_hash)
        self.layers[-1].keys += 1
        return True


class PlainClockedSeen:
    """`first_seen` with a `ttl`. Takes its sizes from an empty filter. A clock may be None."""

    def __init__(self, model):
        self.model, self.now = model, None
        self.layers = {}
        """By generation, in the order in which the table was last cut back into them."""
        self.ahead, self.came_ahead = [], 0

    def add(self, key_hash, time, clock):
        if clock is not None and clock // self.model.ttl != self.now:
            self.now = clock // self.model.ttl
            self.layers = {at: some for at, some in self.layers.items() if at >= self.now - 1}
            self._move_into_layers(self.now - 1)
            self._move_into_layers(self.now)
            self.ahead = [(key, at) for key, at in self.ahead if at > self.now]
        generation = time // self.model.ttl
        is_ahead = self.now is None or generation > self.now
        generation = generation if is_ahead else self.now
        near = (generation - 1, generation, generation + 1)
        first = not any(self._holds(key_hash, at) or (key_hash, at) in self.ahead for at in near)
        if first and is_ahead:
            self.ahead.append((key_hash, generation))
        elif first:
            self._put(key_hash, generation)
        self.came_ahead += is_ahead
        if is_ahead and self.came_ahead % 1024 == 0:
            self._cut_back()
        return first

    def _holds(self, key_hash, generation):
        layers = self.layers.get(generation, [])
        return any(layer.positions(key_hash) <= layer.set_bits for layer in layers)

    def _put(self, key_hash, generation):
        layers = self.layers.setdefault(generation, [])
        depth = len(layers)
        full = depth and layers[-1].keys == self.model.capacity * 2 ** (depth - 1)
        if not depth or (full and depth < self.model.most_layers):
            layers.append(PlainLayer(generation, depth, self.model.layer_size(depth)))
        layers[-1].set_bits |= layers[-1].positions(key_hash)
        layers[-1].keys += 1

    def _move_into_layers(self, generation):
        for key_hash, at in self.ahead:
            if at == generation and not self._holds(key_hash, at):
                self._put(key_hash, at)
        self.ahead = [(key_hash, at) for key_hash, at in self.ahead if at != generation]

    def _cut_back(self):
        counts = Counter(at for _, at in reversed(self.ahead) if at > self.now + 1)
        chosen = [at for at, count in counts.items() if count >= 64 or at in self.layers][:4]
        self._move_into_layers(self.now + 1)
        for at in reversed(chosen):
            self._move_into_layers(at)
            self.layers[at] = self.layers.pop(at)
        for at in [at for at in self.layers if at > self.now + 1][:-4]:
            del self.layers[at]
        self.ahead = self.ahead[-1024:]
