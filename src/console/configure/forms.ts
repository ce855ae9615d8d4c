import type { SettingKey } from '../../config/schema.ts';
import type { Choice, TextField } from '../ui/forms.ts';

/** A setting's field. It is a text field unless it has `choices` or is a `checkbox`. */
export interface SettingField extends Omit<TextField, 'name'> {
  key: SettingKey;
  choices?: readonly Choice[];
  checkbox?: boolean;
  /** The only kinds of upstream credentials that the field matters to, with spaces between them. */
  credentials?: string;
}

export interface SettingsForm {
  path: string;
  title: string;
  lead: string;
  /** Whether it has a button that tries the upstream with the typed values. */
  testable?: boolean;
  /** Whether it can lead to another server, where the patient ids in grants mean other people. */
  movesData?: boolean;
  /** The fields, under the titles of their panels. */
  groups: Readonly<Record<string, readonly SettingField[]>>;
}

const security: SettingsForm = {
  path: '/configure/security',
  title: 'Security Settings',
  lead: 'How long access lasts and how far it may reach. New tokens follow a change at once.',
  groups: {
    Lifetimes: [
      {
        key: 'auth.access_token_seconds',
        label: 'Access Token Duration (seconds)',
        type: 'number',
        hint: 'SMART advises an hour at most.',
      },
      { key: 'auth.refresh_token_seconds', label: 'Refresh Token Duration (seconds)', type: 'number' },
      { key: 'auth.session_seconds', label: 'Sign-in Duration (seconds)', type: 'number' },
    ],
    Access: [
      {
        key: 'auth.allowed_scopes',
        label: 'Allowed Scopes',
        rows: 3,
        code: true,
        hint: 'No app is granted more than these, whatever it is registered for. Separate them with spaces. Leave it empty to allow every scope.',
      },
      {
        key: 'auth.anonymous_introspection',
        label: 'Allow introspection without credentials',
        checkbox: true,
        hint: 'Anyone who holds a token can then learn whether it is active, and its client, scope and expiry.',
      },
      {
        key: 'audit.access',
        label: 'Audit every FHIR request',
        checkbox: true,
        hint: "Users' access to records, deletes, exports, sign-ins, grants, refusals and changes to the configuration are always audited.",
      },
    ],
  },
};

const proxy: SettingsForm = {
  path: '/configure/proxy-settings',
  title: 'Proxy Settings',
  lead: 'Put Brazier in front of another FHIR server. It checks each request and each reply against the token.',
  testable: true,
  movesData: true,
  groups: {
    Upstream: [
      {
        key: 'upstream.url',
        label: 'FHIR Server URL',
        type: 'url',
        code: true,
        hint: 'Leave it empty to use the built-in store.',
      },
      { key: 'upstream.timeout_seconds', label: 'Proxy Timeout (seconds)', type: 'number' },
      {
        key: 'upstream.other_urls',
        label: 'Other URLs',
        code: true,
        hint: 'Other base URLs by which the server names itself in its links. Separate them with spaces.',
      },
      {
        key: 'upstream.page_size',
        label: 'Page Size',
        type: 'number',
        hint: 'The largest _count that Brazier asks for on its own.',
      },
      {
        key: 'upstream.operations',
        label: 'Relayed Operations',
        code: true,
        hint: 'Further operations for scopes with no patient or filter, such as Patient/$match. Separate them with spaces.',
      },
    ],
    'Credentials for the upstream': [
      {
        key: 'upstream.auth.type',
        label: 'Authentication',
        choices: [
          { value: 'none', label: 'None' },
          { value: 'bearer', label: 'A fixed bearer token' },
          { value: 'basic', label: 'HTTP Basic' },
          { value: 'smart', label: 'SMART Backend Services' },
          { value: 'client_credentials', label: 'OAuth client secret' },
          { value: 'google', label: 'Google service account' },
          { value: 'aws', label: 'AWS Signature Version 4' },
          { value: 'forward', label: "Forward the app's own token" },
        ],
      },
      { key: 'upstream.auth.token', label: 'Bearer Token', credentials: 'bearer' },
      { key: 'upstream.auth.username', label: 'Username', credentials: 'basic', autocomplete: 'off' },
      { key: 'upstream.auth.password', label: 'Password', credentials: 'basic' },
      { key: 'upstream.auth.client_id', label: 'Client ID', credentials: 'smart client_credentials', code: true },
      { key: 'upstream.auth.client_secret', label: 'Client Secret', credentials: 'client_credentials' },
      {
        key: 'upstream.auth.token_url',
        label: 'Token URL',
        credentials: 'smart client_credentials',
        type: 'url',
        code: true,
        hint: 'Leave it empty to discover it.',
      },
      {
        key: 'upstream.auth.scope',
        label: 'Scope',
        credentials: 'smart client_credentials',
        code: true,
        hint: 'If it is empty, SMART Backend Services asks for system/*.cruds, and a client secret for no scope.',
      },
      { key: 'upstream.auth.kid', label: 'Key ID', credentials: 'smart', code: true },
      { key: 'upstream.auth.private_key_pem', label: 'Private Key (PEM)', credentials: 'smart', rows: 4, code: true },
      {
        key: 'upstream.auth.service_account_json',
        label: 'Service Account Key (JSON)',
        credentials: 'google',
        rows: 4,
        code: true,
      },
      {
        key: 'upstream.auth.access_key_id',
        label: 'Access Key ID',
        credentials: 'aws',
        code: true,
        hint: 'Leave it empty to use AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.',
      },
      { key: 'upstream.auth.secret_access_key', label: 'Secret Access Key', credentials: 'aws' },
      {
        key: 'upstream.auth.session_token',
        label: 'Session Token',
        credentials: 'aws',
        hint: 'Only for temporary keys.',
      },
      {
        key: 'upstream.auth.region',
        label: 'Region',
        credentials: 'aws',
        code: true,
        hint: 'Leave it empty to take it from the URL.',
      },
      {
        key: 'upstream.headers',
        label: 'Fixed Headers',
        rows: 2,
        code: true,
        hint: 'Sent with every request, and kept secret. Write one on each line, as Name: value.',
      },
      {
        key: 'upstream.export.storage_url',
        label: 'Export Storage URL',
        credentials: 'client_credentials google aws',
        code: true,
        hint: 'For $export on Azure, Google or HealthLake: https://ACCOUNT.blob.core.windows.net, gs://BUCKET/FOLDER or s3://BUCKET/FOLDER.',
      },
      {
        key: 'upstream.export.role_arn',
        label: 'Export Role ARN',
        credentials: 'aws',
        code: true,
        hint: 'The role with which HealthLake writes there.',
      },
      {
        key: 'upstream.export.kms_key_id',
        label: 'Export KMS Key',
        credentials: 'aws',
        code: true,
        hint: 'The key with which it encrypts the files.',
      },
    ],
  },
};

const endpoints: SettingsForm = {
  path: '/configure/server-endpoints',
  title: 'Server Endpoints',
  lead: "Where things are on the upstream FHIR server. Each path is added to its URL; Brazier's own addresses stay the same.",
  testable: true,
  movesData: true,
  groups: {
    Paths: [
      {
        key: 'upstream.metadata_path',
        label: 'Metadata Endpoint',
        code: true,
        hint: 'The source of /fhir/metadata.',
      },
      {
        key: 'upstream.capability_path',
        label: 'Capability Statement Endpoint',
        code: true,
        hint: 'The connection test and the health check read it.',
      },
      {
        key: 'upstream.resource_path',
        label: 'Base Resource Endpoint',
        code: true,
        hint: 'Goes before each resource type. It is usually empty.',
      },
    ],
    Downloads: [
      {
        key: 'upstream.binary_url',
        label: 'Download Link Prefix',
        code: true,
        hint: "The full URL that starts the upstream's signed links, before a Binary's id. Most servers have none.",
      },
    ],
  },
};

export const SETTINGS_FORMS: readonly SettingsForm[] = [security, proxy, endpoints];

/** The text with each setting that has a field called by its label, and by its page if that is not `here`. */
export function withLabels(text: string, here: SettingsForm): string {
  return text.replace(/\bupstream(?:\.[a-z_]+)+/g, (name) => {
    for (const form of SETTINGS_FORMS) {
      const field = Object.values(form.groups)
        .flat()
        .find(({ key }) => key === name);
      if (field) return `“${field.label}”${form === here ? '' : ` in ${form.title}`}`;
    }
    return name;
  });
}
