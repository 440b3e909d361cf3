/** Draws a graph in SVG, and lets the user pan, zoom, drag and walk it. */
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button } from "../widgets/button.tsx";
import { clipped } from "../widgets/format.ts";
import { type Drawing, labelOf } from "./drawing.ts";
import { type Camera, cameraFitting, edgePath, nearestToward, RADIUS, type Size, zoomed } from "./geometry.ts";
import { type Body, type Point, useLayout } from "./layout.ts";

const ZOOM_STEP = 1.3;
const LABEL_LENGTH = 20;
/** Below this, labels cannot be read. */
const LABELLED_SCALE = 0.5;
const DIRECTIONS: Readonly<Record<string, Point>> = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: -1 },
  ArrowDown: { x: 0, y: 1 },
};

interface Props {
  readonly drawing: Drawing;
  /** The id of a vertex or an edge. */
  readonly selected: string | undefined;
  colourOf(vertex: string): string;
  onSelect(id: string): void;
  onExpand?(vertex: string): void;
}

export function Canvas({ drawing, selected, colourOf, onSelect, onExpand }: Props): VNode {
  const svg = useRef<SVGSVGElement>(null);
  const { bodies, pin } = useLayout(drawing);
  const [size, setSize] = useState<Size>({ width: 800, height: 500 });
  /** Until the user moves it, the camera takes everything in. */
  const [moved, setCamera] = useState<Camera>();
  const grip = useRef<{ vertex: string | undefined; at: Point }>(null);
  const all = [...bodies.values()];
  const camera = moved ?? cameraFitting(all, size);
  const [width, height] = [size.width / camera.scale, size.height / camera.scale];

  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => entry?.contentRect.height && setSize(entry.contentRect));
    if (svg.current !== null) observer.observe(svg.current);
    return () => observer.disconnect();
  }, []);

  const pointOf = ({ clientX, clientY }: MouseEvent): Point =>
    new DOMPoint(clientX, clientY).matrixTransform(svg.current?.getScreenCTM()?.inverse());
  const seize = (event: PointerEvent): void => {
    const target = event.target as SVGElement;
    const { vertex, edge } = target.closest<SVGElement>("[data-vertex], [data-edge]")?.dataset ?? {};
    if (edge !== undefined) onSelect(edge);
    target.setPointerCapture(event.pointerId);
    grip.current = { vertex, at: pointOf(event) };
  };
  const drag = (event: PointerEvent): void => {
    if (grip.current === null || (event.movementX === 0 && event.movementY === 0)) return;
    const { vertex, at } = grip.current;
    const now = pointOf(event);
    if (vertex !== undefined) pin(vertex, now);
    setCamera(vertex !== undefined ? camera : { ...camera, x: camera.x + at.x - now.x, y: camera.y + at.y - now.y });
  };
  const release = (): void => {
    grip.current = null;
  };
  const wheel = (event: WheelEvent): void => {
    event.preventDefault();
    setCamera(zoomed(camera, Math.exp(-event.deltaY / 400), pointOf(event)));
  };
  const press = (event: KeyboardEvent, body: Body): void => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const direction = DIRECTIONS[event.key];
    if (direction !== undefined) {
      const next = nearestToward(body, direction, all) ?? body;
      svg.current?.querySelectorAll<SVGElement>("[data-vertex]")[all.indexOf(next)]?.focus();
      if (moved !== undefined) setCamera({ x: next.x, y: next.y, scale: moved.scale });
    } else if (event.key === "Enter" || event.key === " ") onExpand?.(body.id);
    else if (event.key === "+" || event.key === "=") setCamera(zoomed(camera, ZOOM_STEP, body));
    else if (event.key === "-") setCamera(zoomed(camera, 1 / ZOOM_STEP, body));
    else if (event.key === "0") setCamera(undefined);
    else return;
    event.preventDefault();
  };

  const ranks = new Map<string, number>();
  const edges = [...drawing.edges].map(([id, { _from, _to }]) => {
    const [from, to] = [bodies.get(_from), bodies.get(_to)];
    const rank = ranks.get(`${_from} ${_to}`) ?? 0;
    ranks.set(`${_from} ${_to}`, rank + 1);
    const isLit = selected === id || selected === _from || selected === _to;
    return (
      from && to && <path key={id} data-edge={id} class={isLit ? "edge lit" : "edge"} d={edgePath(from, to, rank)} />
    );
  });
  const tabStop = selected !== undefined && bodies.has(selected) ? selected : all[0]?.id;

  return (
    <div class="canvas">
      <svg
        ref={svg}
        role="application"
        aria-label="Graph"
        viewBox={`${camera.x - width / 2} ${camera.y - height / 2} ${width} ${height}`}
        onPointerDown={seize}
        onPointerMove={drag}
        onLostPointerCapture={release}
        onWheel={wheel}
      >
        <marker
          id="arrow"
          viewBox="0 0 8 8"
          refX="6"
          refY="4"
          markerWidth="7"
          markerHeight="7"
          markerUnits="userSpaceOnUse"
          orient="auto"
        >
          <path d="M0 0l8 4-8 4z" />
        </marker>
        <g marker-end="url(#arrow)">{edges}</g>
        {all.map((body) => (
          // biome-ignore lint/a11y/useSemanticElements: SVG has no button element
          <g
            key={body.id}
            role="button"
            aria-label={body.id}
            aria-pressed={body.id === selected}
            tabindex={body.id === tabStop ? 0 : -1}
            data-vertex={body.id}
            class="vertex"
            transform={`translate(${body.x} ${body.y})`}
            onFocus={() => onSelect(body.id)}
            onDblClick={() => onExpand?.(body.id)}
            onKeyDown={(event) => press(event, body)}
          >
            <circle r={RADIUS} fill={colourOf(body.id)} />
            {camera.scale >= LABELLED_SCALE && (
              <text y={RADIUS + 14}>{clipped(labelOf(body.id, drawing.vertices.get(body.id)), LABEL_LENGTH)}</text>
            )}
          </g>
        ))}
      </svg>
      <div class="card zoom">
        <Button icon="plus" label="Zoom in" onClick={() => setCamera(zoomed(camera, ZOOM_STEP))} />
        <Button icon="minus" label="Zoom out" onClick={() => setCamera(zoomed(camera, 1 / ZOOM_STEP))} />
        <Button icon="fit" label="Zoom to fit" onClick={() => setCamera(undefined)} />
      </div>
    </div>
  );
}
