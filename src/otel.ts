// `reqwright/otel`: spans and a histogram, by OpenTelemetry's conventions for HTTP clients.
import {
  type Attributes,
  context,
  createContextKey,
  type Histogram,
  type MeterProvider,
  metrics,
  propagation,
  SpanKind,
  SpanStatusCode,
  type TracerProvider,
  trace,
} from '@opentelemetry/api';
import { TRACE, type TracedSubject, type Tracer } from './call/tracer.js';
import { isRequestError } from './results/errors.js';
import { isObject } from './util/values.js';

/** Options of `telemetry()`. */
export interface TelemetryOptions {
  /** Makes the spans. Default: the global one. */
  readonly tracerProvider?: TracerProvider | undefined;
  /** Makes the histogram. Default: the global one, also if that is set later. */
  readonly meterProvider?: MeterProvider | undefined;
}

const SCOPE = 'reqwright';
const KNOWN_METHODS = 'CONNECT,DELETE,GET,HEAD,OPTIONS,PATCH,POST,PUT,QUERY,TRACE';
const AUTHORITY = /^(?:(\w+):\/\/)?\[?(.*?)\]?(?::(\d+))?$/;
const BOUNDARIES = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
// The SDK's own key. Instrumentation of undici or node:http would else add a second span, with the URL unmasked.
const SUPPRESS_TRACING = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

const histograms = new WeakMap<MeterProvider, Histogram>();

function durationsOf(provider: MeterProvider): Histogram {
  const histogram =
    histograms.get(provider) ??
    provider.getMeter(SCOPE).createHistogram('http.client.request.duration', {
      description: 'Duration of HTTP client requests.',
      unit: 's',
      advice: { explicitBucketBoundaries: BOUNDARIES },
    });
  histograms.set(provider, histogram);
  return histogram;
}

/** Those with few values, which the histogram has too. */
function attributesOf({ method, origin, host, template }: TracedSubject, isKnown: boolean): Attributes {
  const [, scheme, address, port] = AUTHORITY.exec(origin) ?? [];
  const [, , hostName, hostPort] = (host && AUTHORITY.exec(host)) || [];
  return {
    'http.request.method': isKnown ? method : '_OTHER',
    'server.address': hostName ?? address,
    'server.port': Number(hostPort ?? port ?? (scheme === 'https' ? 443 : 80)),
    ...(template && { 'url.template': template }),
  };
}

/** A request that its caller gave up, or a hedge that lost, has failed only if its status says so. */
function errorTypeOf(status: number | undefined, error: unknown): string | undefined {
  if (error === undefined) return status !== undefined && status >= 400 ? String(status) : undefined;
  if (!isRequestError(error)) return error instanceof Error ? error.name : '_OTHER';
  // `AbortSignal.timeout()` gives a reason of this name.
  if (error.code === 'ABORTED')
    return isObject(error.cause) && error.cause.name === 'TimeoutError'
      ? 'TIMEOUT'
      : errorTypeOf(status, undefined);
  return error.code === 'NETWORK' ? error.systemCode : error.code;
}

function tracerFor({ tracerProvider, meterProvider }: TelemetryOptions): Tracer {
  const knownMethods = (process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS || KNOWN_METHODS)
    .split(',')
    .map((method) => method.trim());
  return (subject) => {
    const { method, url, template, resendCount } = subject;
    const isKnown = knownMethods.includes(method);
    const attributes = attributesOf(subject, isKnown);
    const startedAt = performance.now();
    const span = (tracerProvider ?? trace)
      .getTracer(SCOPE)
      .startSpan([isKnown ? method : 'HTTP', template].join(' ').trim(), {
        kind: SpanKind.CLIENT,
        attributes: {
          ...attributes,
          'url.full': url,
          ...(!isKnown && { 'http.request.method_original': method }),
          ...(resendCount > 0 && { 'http.request.resend_count': resendCount }),
        },
      });
    const active = trace.setSpan(context.active(), span);
    const headers: Record<string, string> = {};
    propagation.inject(active, headers);
    return {
      headers,
      around: (work) => context.with(active.setValue(SUPPRESS_TRACING, true), work),
      end(status, error, wire) {
        const errorType = errorTypeOf(status, error);
        const outcome = {
          ...(status !== undefined && { 'http.response.status_code': status }),
          ...(errorType && { 'error.type': errorType }),
        };
        // Not on the histogram, where each address would make a series of its own.
        if (wire)
          span.setAttributes({
            'network.protocol.version': wire.version,
            'network.peer.address': wire.peer.address,
            'network.peer.port': wire.peer.port,
          });
        if (errorType) span.setStatus({ code: SpanStatusCode.ERROR });
        span.setAttributes(outcome).end();
        const seconds = (performance.now() - startedAt) / 1000;
        durationsOf(meterProvider ?? metrics.getMeterProvider()).record(
          seconds,
          { ...attributes, ...outcome },
          active,
        );
      },
    };
  };
}

/**
 * A recipe for `apply()` that gives each request on the wire a CLIENT span and a `traceparent`, and records
 * `http.client.request.duration`.
 */
export function telemetry(
  options: TelemetryOptions = {},
): <Builder extends { readonly build: unknown }>(builder: Builder) => Builder {
  const tracer = tracerFor(options);
  return <Builder>(builder: Builder) => (builder as { [TRACE](tracer: Tracer): Builder })[TRACE](tracer);
}
