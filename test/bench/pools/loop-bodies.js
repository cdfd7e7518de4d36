/** A small iteration: some rounds of an integer hash, about 10 ns. The results' sum is exact in any order. */
export function mix(index) {
  let bits = index;
  for (let round = 0; round < 8; round++) bits = Math.imul(bits ^ (bits >>> 15), 0x2c1b3c6d) + round;
  return bits & 0xffff;
}
