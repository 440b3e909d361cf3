/** Places vertices by simulating springs and charges. Those already placed stay near where they were. */
import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from "d3-force";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Drawing } from "./drawing.ts";

export interface Point {
  x: number;
  y: number;
}

/** `fx` and `fy` pin it where the user has dropped it. */
export type Body = Point & { readonly id: string; fx?: number; fy?: number };

export interface Layout {
  readonly bodies: ReadonlyMap<string, Body>;
  pin(id: string, at: Point): void;
}

const SETTLING_TICKS = 200;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

export function useLayout(drawing: Drawing): Layout {
  const previous = useRef<ReadonlyMap<string, Body>>(new Map());
  const [, setFrame] = useState(0);
  const { bodies, simulation } = useMemo(() => {
    const isFirst = previous.current.size === 0;
    const bodies = bodiesFor(drawing, previous.current);
    previous.current = bodies;
    const links = [...drawing.edges.values()].map(({ _from, _to }) => ({ source: _from, target: _to }));
    const simulation = forceSimulation([...bodies.values()])
      .force(
        "link",
        forceLink<Body, (typeof links)[number]>(links)
          .id(({ id }) => id)
          .distance(60),
      )
      .force("charge", forceManyBody().strength(-260))
      .force("collide", forceCollide(26))
      // Screens are wider than they are high.
      .force("x", forceX().strength(0.03))
      .force("y", forceY().strength(0.09))
      .alpha(isFirst ? 1 : 0.5)
      .alphaDecay(isFirst ? 0.025 : 0.06)
      .stop();
    if (isFirst || matchMedia("(prefers-reduced-motion)").matches) simulation.tick(SETTLING_TICKS).alpha(0);
    return { bodies, simulation };
  }, [drawing]);

  useEffect(() => {
    simulation.on("tick", () => setFrame((frame) => frame + 1)).restart();
    return () => void simulation.stop();
  }, [simulation]);

  const pin = (id: string, { x, y }: Point): void => {
    Object.assign(bodies.get(id) ?? {}, { fx: x, fy: y });
    simulation.alpha(0.1).restart();
  };
  return { bodies, pin };
}

/** A new vertex starts beside a neighbour, so that it seems to grow out of it. */
function bodiesFor({ vertices, edges }: Drawing, placed: ReadonlyMap<string, Body>): Map<string, Body> {
  const anchors = new Map<string, Point | undefined>();
  for (const { _from, _to } of edges.values()) {
    anchors.set(_from, anchors.get(_from) ?? placed.get(_to));
    anchors.set(_to, anchors.get(_to) ?? placed.get(_from));
  }
  return new Map(
    [...vertices.keys()].map((id, index) => {
      const anchor = anchors.get(id);
      const radius = anchor ? 20 : 20 * Math.sqrt(index);
      const x = (anchor?.x ?? 0) + radius * Math.cos(index * GOLDEN_ANGLE);
      const y = (anchor?.y ?? 0) + radius * Math.sin(index * GOLDEN_ANGLE);
      return [id, placed.get(id) ?? { id, x, y }];
    }),
  );
}
